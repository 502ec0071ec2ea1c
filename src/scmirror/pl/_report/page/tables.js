// A table of genes. It holds all that were selected, and draws only those that the reader has asked for.

const FOLDED_ROWS = 10;
// As in columns.py.
const FORMATS = {
  flag: (value) => (value ? "yes" : ""),
  whole: (value) => value.toFixed(0),
  tenths: (value) => value.toFixed(1),
  hundredths: (value) => value.toFixed(2),
  percent: (value) => `${(100 * value).toFixed(0)}%`,
  level: (value) => String(Number(value.toPrecision(2))),
};

class GeneTable {
  // `packed` is described in packing.py. A row is a place in its `genes`.
  constructor(packed, level) {
    Object.assign(this, packed);
    this.level = level;
    this.article = document.getElementById(this.anchor);
    this.order = [...this.genes.keys()];
    this.nShown = FOLDED_ROWS;
    if (!this.genes.length) return;

    const table = this.article.querySelector("table");
    this.body = table.tBodies[0];
    const valueOf = (row, column) => (column ? this.columns[column - 1].values[row] : this.geneName(row));
    makeSortable(table, this.genes.length, valueOf, (order) => {
      this.order = order;
      this.draw();
    });
    this.more = button(`Show all ${this.genes.length.toLocaleString("en")}`, () => this.unfold());
    this.fewer = button("Show fewer", () => this.fold());
    const title = make("span", { className: "quiet" }, `${level.noun} ${this.name}`);
    this.bar = make("div", { className: "folding" }, this.more, this.fewer, title);
    this.article.append(this.bar);
    this.draw();
  }

  geneName(row) {
    return this.level.names[this.genes[row]];
  }

  // Null if the table has no such column, or the gene no such value.
  value(row, title) {
    return this.columns.find((column) => column.title === title)?.values[row] ?? null;
  }

  draw() {
    const rows = document.createDocumentFragment();
    for (const row of this.order.slice(0, this.nShown)) {
      const figures = this.columns.map(({ style, values }) => (values[row] === null ? "" : FORMATS[style](values[row])));
      rows.append(make("tr", {}, ...[this.geneName(row), ...figures].map((text) => make("td", {}, text))));
    }
    this.body.replaceChildren(rows);
    this.more.hidden = this.nShown >= this.genes.length;
    this.fewer.hidden = this.nShown <= FOLDED_ROWS;
    this.article.classList.toggle("unfolded", !this.fewer.hidden);
  }

  unfold() {
    this.nShown = this.genes.length;
    this.draw();
    this.fewer.focus({ preventScroll: true });
  }

  // The rows above the button vanish, so the page moves to keep the button where the reader clicked.
  fold() {
    const top = () => this.bar.getBoundingClientRect().top;
    const before = top();
    this.nShown = FOLDED_ROWS;
    this.draw();
    scrollBy(0, top() - before);
    this.more.focus({ preventScroll: true });
  }

  // Brings one gene to the middle of the room that the bars leave.
  reveal(row) {
    this.article.closest("details")?.setAttribute("open", "");
    const place = this.order.indexOf(row);
    if (place >= this.nShown) this.nShown = Math.min(this.genes.length, place + FOLDED_ROWS);
    this.draw();
    document.querySelector("tr.hit")?.classList.remove("hit");
    this.body.rows[place].classList.add("hit");
    this.body.rows[place].style.scrollMarginBottom = `${this.bar.offsetHeight}px`;
    this.body.rows[place].scrollIntoView({ block: "center" });
  }
}
