// Writes an .xlsx file. Unlike CSV it states each cell's type, so "Sept4" stays no date and "=a" no formula.

// Excel's limits.
const MOST_SHEET_ROWS = 1048576;
const MOST_CELL_LETTERS = 32767;
const XML_START = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>';
const SCHEMAS = "http://schemas.openxmlformats.org";
const SPREADSHEET = `${SCHEMAS}/spreadsheetml/2006/main`;
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;
const XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml";
// Style 1 is the format "Text" (49), which holds even when a cell is edited. Style 2 is the same in bold.
const STYLES = `<styleSheet xmlns="${SPREADSHEET}">
<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="3"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>
<xf numFmtId="49" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="49" fontId="1" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyFont="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`;

// Each sheet has a `name`, up to 26 `headings`, and `rows` of text, numbers, booleans or null.
async function workbook(wholeSheets) {
  const sheets = wholeSheets.flatMap((sheet) => withinLimit(sheet, MOST_SHEET_ROWS - 1));
  const each = (write) => sheets.map((sheet, place) => write(place + 1, sheet)).join("");
  const relations = (items) => `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${items}</Relationships>`;
  const relation = (id, type, target) => `<Relationship Id="${id}" Type="${RELATIONS}/${type}" Target="${target}"/>`;
  const override = (path, type) => `<Override PartName="/xl/${path}" ContentType="${XLSX_TYPE}.${type}+xml"/>`;
  const files = {
    "[Content_Types].xml": [
      `<Types xmlns="${SCHEMAS}/package/2006/content-types">`,
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>',
      '<Default Extension="xml" ContentType="application/xml"/>',
      override("workbook.xml", "sheet.main"),
      override("styles.xml", "styles"),
      each((number) => override(`worksheets/sheet${number}.xml`, "worksheet")),
      "</Types>",
    ],
    "_rels/.rels": [relations(relation("book", "officeDocument", "xl/workbook.xml"))],
    "xl/workbook.xml": [
      `<workbook xmlns="${SPREADSHEET}" xmlns:r="${RELATIONS}"><bookViews><workbookView/></bookViews><sheets>`,
      each((number, { name }) => `<sheet name="${name}" sheetId="${number}" r:id="rId${number}"/>`),
      "</sheets><definedNames>",
      // Spreadsheets look a filter's range up by this name.
      each(
        (number, sheet) =>
          `<definedName name="_xlnm._FilterDatabase" localSheetId="${number - 1}" hidden="1">` +
          `'${sheet.name}'!${rangeOf(sheet, "$")}</definedName>`,
      ),
      "</definedNames></workbook>",
    ],
    "xl/_rels/workbook.xml.rels": [
      relations(
        each((number) => relation(`rId${number}`, "worksheet", `worksheets/sheet${number}.xml`)) +
          relation("styles", "styles", "styles.xml"),
      ),
    ],
    "xl/styles.xml": [STYLES],
  };
  sheets.forEach((sheet, place) => (files[`xl/worksheets/sheet${place + 1}.xml`] = worksheet(sheet)));
  const entries = Object.entries(files).map(([path, pieces]) => [path, new Blob([XML_START, ...pieces])]);
  return new Blob(await zip(entries), { type: `${XLSX_TYPE}.sheet` });
}

// Rows that don't fit go on in further sheets.
function withinLimit({ name, headings, rows }, mostRows) {
  return Array.from({ length: Math.ceil(rows.length / mostRows) || 1 }, (_, place) => ({
    name: place ? `${name} ${place + 1}` : name,
    headings,
    rows: rows.slice(place * mostRows, (place + 1) * mostRows),
  }));
}

// In pieces, as one string could be longer than a browser allows.
function worksheet({ headings, rows }) {
  const row = (values, number, style) =>
    `<row r="${number}">${values.map((value, column) => cell(value, letter(column) + number, style)).join("")}</row>`;
  const range = rangeOf({ headings, rows }, "");
  return [
    `<worksheet xmlns="${SPREADSHEET}"><dimension ref="${range}"/><sheetViews><sheetView workbookViewId="0">`,
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>',
    `<cols><col min="1" max="${headings.length}" width="21" customWidth="1"/></cols><sheetData>`,
    row(headings, 1, 2),
    ...rows.map((values, place) => row(values, place + 2, 1)),
    `</sheetData><autoFilter ref="${range}"/></worksheet>`,
  ];
}

function letter(column) {
  return String.fromCharCode(65 + column);
}

// With "$" as its `mark`, the range is absolute.
function rangeOf({ headings, rows }, mark) {
  return `${mark}A${mark}1:${mark}${letter(headings.length - 1)}${mark}${rows.length + 1}`;
}

function cell(value, address, textStyle) {
  if (value === null) return "";
  if (typeof value === "number") return `<c r="${address}"><v>${value}</v></c>`;
  if (typeof value === "boolean") return `<c r="${address}" t="b"><v>${Number(value)}</v></c>`;
  const text = escapeCell(value.slice(0, MOST_CELL_LETTERS));
  return `<c r="${address}" s="${textStyle}" t="inlineStr"><is><t xml:space="preserve">${text}</t></is></c>`;
}

// XML has no control characters. The format spells them as "_x0001_", so a name that looks like that is escaped too.
function escapeCell(text) {
  const spelled = (letter) => `_x${letter.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}_`;
  return text
    .replace(/_(?=x[0-9a-fA-F]{4}_)|[\x00-\x08\x0b-\x1f\ufffe\uffff]/g, spelled)
    .replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

// The pieces of a ZIP archive of [path, blob] entries.
async function zip(entries) {
  const [files, directory] = [[], []];
  let offset = 0;
  for (const [path, content] of entries) {
    const { deflated, checksum } = await deflate(content);
    // Version 2.0, no flags, deflate, midnight on 1 January 1980; then the sizes, and no extra field.
    const shared = [uint16(20, 0, 8, 0, 33), checksum, uint32(deflated.length, content.size), uint16(path.length, 0)];
    const file = new Blob([uint32(0x04034b50), ...shared, path, deflated]);
    // No comment, the first disk, and no attributes.
    directory.push(uint32(0x02014b50), uint16(20), ...shared, uint16(0, 0, 0), uint32(0, offset), path);
    files.push(file);
    offset += file.size;
  }
  const listing = new Blob(directory);
  const end = [uint32(0x06054b50), uint16(0, 0, files.length, files.length), uint32(listing.size, offset), uint16(0)];
  return [...files, listing, ...end];
}

// A gzip stream holds both things that ZIP needs: ten bytes of header, the deflated data, its CRC-32 and its size.
async function deflate(content) {
  const stream = content.stream().pipeThrough(new CompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  return { deflated: bytes.subarray(10, -8), checksum: bytes.subarray(-8, -4) };
}

// Little-endian. A Uint8Array keeps the lowest byte of each number.
function uint16(...numbers) {
  return new Uint8Array(numbers.flatMap((number) => [number, number >>> 8]));
}

function uint32(...numbers) {
  return uint16(...numbers.flatMap((number) => [number, number >>> 16]));
}
