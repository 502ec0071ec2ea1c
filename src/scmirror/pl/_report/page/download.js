// The spreadsheet of all selected genes.

function startDownload(levels, { about, name }) {
  const trigger = document.getElementById("download");
  const label = trigger.textContent;
  const selected = (level) => level.tables.filter((table) => !table.areCandidates && table.genes.length);
  // Scripts read the first sheet unless told otherwise, so it is the same one whichever levels a result has.
  const isFirst = (level) => level.sheet === "Markers";
  const withGenes = levels.filter((level) => selected(level).length).sort((a, b) => isFirst(b) - isFirst(a));
  trigger.disabled = !withGenes.length;
  trigger.title = withGenes.length ? "All selected genes, as an Excel file" : "No gene is selected";
  trigger.addEventListener("click", async () => {
    Object.assign(trigger, { disabled: true, textContent: "Writing…" });
    try {
      // Lets the browser show that, before it is kept busy.
      await new Promise((resume) => setTimeout(resume, 30));
      const sheets = withGenes.map((level) => sheetOf(level, selected(level)));
      const file = await workbook([...sheets, { name: "About", headings: ["item", "meaning"], rows: about }]);
      const stem = name.replace(/\.(h5ad|h5mu|h5|zarr|zip|gz)$/i, "") || "scmirror";
      make("a", { href: URL.createObjectURL(file), download: `${stem}_genes.xlsx` }).click();
    } finally {
      Object.assign(trigger, { disabled: false, textContent: label });
    }
  });
}

function sheetOf(level, tables) {
  const figure = (title) => (table, row) => {
    const value = table.value(row, title);
    return title === "specific" ? Boolean(value) : value;
  };
  const columns = [
    [level.noun, (table) => table.name],
    ["gene", (table, row) => table.geneName(row)],
    ...(level.ids ? [["gene_id", (table, row) => level.ids[table.genes[row]]]] : []),
    ["direction", (table, row) => (table.isHigher[row] ? "higher" : "lower")],
    ...level.titles.map((title) => [title, figure(title)]),
    ["compared_with", (table) => table.reference],
    ["verdict", (table) => table.verdict],
    ...["type", "flag"].filter((key) => tables.some((table) => table[key])).map((key) => [key, (table) => table[key] || null]),
  ];
  const rows = tables.flatMap((table) => table.genes.map((_, row) => columns.map(([, read]) => read(table, row))));
  return { name: level.sheet, headings: columns.map(([heading]) => heading), rows };
}
