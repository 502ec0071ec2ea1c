// Sorting by a click on a heading.

const collator = new Intl.Collator("en", { numeric: true });

// `valueOf(row, column)` gives text, a number or null, and `show` gets the rows' places in their new order.
// The first click puts text from A to Z and numbers from the largest, the second reverses that, the third restores.
function makeSortable(table, nRows, valueOf, show) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const isText = column === 0 || heading.classList.contains("text");
    const cycle = isText ? [null, "ascending", "descending"] : [null, "descending", "ascending"];
    const sort = () => {
      const direction = cycle[cycle.indexOf(heading.getAttribute("aria-sort")) + 1];
      const places = [...Array(nRows).keys()];
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      if (!direction) return show(places);
      heading.setAttribute("aria-sort", direction);
      const values = places.map((row) => valueOf(row, column));
      const sign = direction === "ascending" ? 1 : -1;
      const compare = isText ? collator.compare : (a, b) => a - b;
      const known = places.filter((row) => values[row] !== null).sort((a, b) => sign * compare(values[a], values[b]));
      show([...known, ...places.filter((row) => values[row] === null)]);
    };
    heading.replaceChildren(button(heading.textContent, sort));
  });
}

// For a table whose rows are all in the page.
function sortAsWritten(table) {
  const rows = [...table.tBodies[0].rows];
  if (rows.length < 2) return;
  const valueOf = (row, column) => {
    const cell = rows[row].cells[column];
    const text = cell.textContent.trim();
    if (!text) return null;
    return column === 0 || cell.classList.contains("text") ? text : parseFloat(text.replaceAll(",", ""));
  };
  makeSortable(table, rows.length, valueOf, (order) => table.tBodies[0].append(...order.map((row) => rows[row])));
}
