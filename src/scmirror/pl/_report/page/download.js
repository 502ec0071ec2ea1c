// The spreadsheet of all selected genes.

function startDownload({ parts, about, name }) {
  const trigger = document.getElementById("download");
  const label = trigger.textContent;
  const selected = (part) => part.tables.filter((table) => !table.areCandidates && table.genes.length);
  const withGenes = parts.filter((part) => selected(part).length);
  trigger.disabled = !withGenes.length;
  trigger.title = withGenes.length ? "All selected genes, as an Excel file" : "No gene is selected";
  trigger.addEventListener("click", async () => {
    Object.assign(trigger, { disabled: true, textContent: "Writing…" });
    try {
      // Lets the browser show that, before it is kept busy.
      await new Promise((resume) => setTimeout(resume, 30));
      const sheets = withGenes.map((part) => sheetOf(part, selected(part)));
      const file = await workbook([...sheets, { name: "About", headings: ["item", "meaning"], rows: about }]);
      const stem = name.replace(/\.(h5ad|h5mu|h5|zarr|zip|gz)$/i, "") || "scmirror";
      make("a", { href: URL.createObjectURL(file), download: `${stem}_genes.xlsx` }).click();
    } finally {
      Object.assign(trigger, { disabled: false, textContent: label });
    }
  });
}

function sheetOf(part, tables) {
  const figure = (title) => (table, row) => {
    const value = table.value(row, title);
    return title === "specific" ? Boolean(value) : value;
  };
  const columns = [
    [part.noun, (table) => table.name],
    ["gene", (table, row) => table.geneName(row)],
    ...(part.ids ? [["gene_id", (table, row) => part.ids[table.genes[row]]]] : []),
    ["direction", (table, row) => (table.isHigher[row] ? "higher" : "lower")],
    ...part.titles.map((title) => [title, figure(title)]),
    ["compared_with", (table) => table.reference],
    ["verdict", (table) => table.verdict],
  ];
  const rows = tables.flatMap((table) => table.genes.map((_, row) => columns.map(([, read]) => read(table, row))));
  return { name: part.sheet, headings: columns.map(([heading]) => heading), rows };
}
