// The filters of the page of all claims. Its address can set them: claims.html?paper=che
document.addEventListener("DOMContentLoaded", () => {
  const form = document.getElementById("filters");
  if (!form) return;

  // A claim is a row with marks, and the rows of its other readings below it.
  const claims = [];
  for (const row of document.querySelectorAll("table.claims tbody tr")) {
    const marks = row.querySelector("[data-paper]");
    if (marks) claims.push({ marks: marks.dataset, rows: [], text: "" });
    claims.at(-1).rows.push(row);
    claims.at(-1).text += row.textContent.toLowerCase();
  }

  function filter() {
    const { text, ...menus } = Object.fromEntries(new FormData(form));
    const words = text.toLowerCase().split(/\s+/);
    let count = 0;
    for (const claim of claims) {
      const fits =
        Object.entries(menus).every(([name, value]) => !value || claim.marks[name] === value) &&
        words.every((word) => claim.text.includes(word));
      for (const row of claim.rows) row.hidden = !fits;
      count += fits;
    }
    form.querySelector("output").value = `${count} of ${claims.length} claims`;
  }

  for (const [name, value] of new URLSearchParams(location.search)) {
    if (form.elements[name]) form.elements[name].value = value;
  }
  form.addEventListener("input", filter);
  form.addEventListener("change", filter);
  form.addEventListener("submit", (event) => event.preventDefault());
  window.addEventListener("pageshow", filter); // going back restores the menus, with no event
  filter();
});
