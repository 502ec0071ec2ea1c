// Unpacks the genes, and starts the other scripts. The findings can be read without any of them.

async function start() {
  document.querySelectorAll("figure").forEach(addZoom);
  document.querySelectorAll("table.cards").forEach(sortAsWritten);
  const data = await unpack(document.getElementById("packed").textContent);
  // A level is the tables of the types, of the states, of the clusters or of the programs, with its result's genes.
  const levels = data.parts.flatMap(({ levels, ...genes }, part) => levels.map((level) => ({ ...level, ...genes, part })));
  for (const level of levels) level.tables = level.tables.map((table) => new GeneTable(table, level));
  startSearch(levels, data.untested);
  startDownload(levels, data);
  document.getElementById("finder").hidden = false;
  document.body.classList.add("scripted");
  startHistory(levels.flatMap((level) => level.tables));
}

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, place) => text.charCodeAt(place));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// Children that are strings become text, so that no name is ever read as markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function button(text, onclick) {
  return make("button", { type: "button", onclick }, text);
}

function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}
