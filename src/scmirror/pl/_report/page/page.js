// Unpacks the genes, and starts the other scripts. The findings can be read without any of them.

async function start() {
  document.querySelectorAll("figure").forEach(addZoom);
  document.querySelectorAll("table.cards").forEach(sortAsWritten);
  const data = await unpack(document.getElementById("packed").textContent);
  for (const part of data.parts) part.tables = part.tables.map((table) => new GeneTable(table, part));
  startSearch(data.parts);
  startDownload(data);
  document.getElementById("finder").hidden = false;
  document.body.classList.add("scripted");
  // The tables have become shorter, so what the address points to has moved.
  document.getElementById(location.hash.slice(1))?.scrollIntoView();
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
