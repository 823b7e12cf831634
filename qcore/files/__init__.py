"""Networks from YAML files and CSV logs. docs/your-network.md describes the formats."""

from qcore._base.text import literal
from qcore.files._agreement import FitCheck, check_fit
from qcore.files._backbone import load_backbone
from qcore.files._multiclass import load_multiclass
from qcore.files._named import NamedMulticlass
from qcore.files._packet import NamedPacket, load_packet
from qcore.files._slotted import load_slotted

__all__ = [
    "FitCheck",
    "NamedMulticlass",
    "NamedPacket",
    "check_fit",
    "literal",
    "load_backbone",
    "load_multiclass",
    "load_packet",
    "load_slotted",
]
