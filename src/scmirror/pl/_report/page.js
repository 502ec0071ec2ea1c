// Sorting, searching and folding. The page holds everything without them.
"use strict";
document.body.classList.add("scripted");
// As in the style sheet.
const FOLDED_ROWS = 10;
const collator = new Intl.Collator("en", { numeric: true });

function button(text, action) {
  const made = Object.assign(document.createElement("button"), { type: "button", textContent: text });
  made.addEventListener("click", () => action(made));
  return made;
}

// Clicks on a heading sort up, then down, and then restore the first order.
for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const isText = column === 0 || heading.classList.contains("text");
    const text = (row) => row.cells[column].textContent.trim();
    const compare = (a, b) => (isText ? collator.compare(a, b) : parseFloat(a) - parseFloat(b));
    const sort = () => {
      const order = { none: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort") ?? "none"];
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      if (!order) return body.append(...rows);
      heading.setAttribute("aria-sort", order);
      const sign = order === "ascending" ? 1 : -1;
      const filled = rows.filter(text).sort((a, b) => sign * compare(text(a), text(b)));
      body.append(...filled, ...rows.filter((row) => !text(row)));
    };
    heading.replaceChildren(button(heading.textContent, sort));
  });
}

const lists = [...document.querySelectorAll("#markers article")].map((article) => ({
  article,
  name: article.querySelector(".name").textContent.toLowerCase(),
  rows: [...article.querySelectorAll("tbody tr")],
}));

for (const { article, rows } of lists.filter((list) => list.rows.length > FOLDED_ROWS)) {
  const more = `Show all ${rows.length}`;
  article.append(button(more, (self) => (self.textContent = article.classList.toggle("folded") ? more : "Show fewer")));
}

const search = document.getElementById("search");
function filter() {
  const wanted = search.value.trim().toLowerCase();
  for (const { article, name, rows } of lists) {
    const isNamed = name.includes(wanted);
    for (const row of rows) row.hidden = !isNamed && !row.cells[0].textContent.toLowerCase().includes(wanted);
    article.hidden = !isNamed && rows.every((row) => row.hidden);
  }
  const count = lists.filter((list) => !list.article.hidden).length;
  document.getElementById("markers").classList.toggle("searching", wanted !== "");
  document.getElementById("found").textContent = wanted ? `Found in ${count} of ${lists.length} tables.` : "";
}
search.addEventListener("input", filter);
document.getElementById("finder").hidden = false;

// A link must not lead to a table that a search has hidden.
document.addEventListener("click", (event) => {
  if (event.target.closest('a[href^="#markers-"]') && search.value) {
    search.value = "";
    filter();
  }
});
