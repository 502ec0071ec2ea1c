// Answers "which clusters does this gene mark?" right under the search box, and finds a cluster by its name.

// By eye: of the names that only contain what was typed, so many are offered.
const MOST_SIMILAR = 12;

function startSearch(parts) {
  const [input, panel] = ["search", "found"].map((id) => document.getElementById(id));
  let index;
  const answer = () => {
    index ??= indexGenes(parts);
    const retype = (name) => {
      input.value = name;
      answer();
    };
    const query = input.value.trim();
    panel.replaceChildren(...(query ? findAll(query, parts, index, retype) : []));
    panel.hidden = !query;
    panel.scrollTop = 0;
  };
  input.addEventListener("input", answer);
  input.addEventListener("focus", answer);
  input.addEventListener("click", answer);
  input.addEventListener("keydown", (event) => {
    if (event.key === "Enter") panel.querySelector("a, button")?.click();
  });
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") panel.hidden = true;
  });
  document.addEventListener("click", (event) => {
    const isOutside = !event.composedPath().some((each) => each === panel || each === input);
    if (isOutside || event.target.closest("a")) panel.hidden = true;
  });
}

// From each tested gene's name and ID, in lower case, to its name and the rows in which it is selected.
function indexGenes(parts) {
  const index = new Map();
  const entry = (key, name) => {
    if (!index.has(key.toLowerCase())) index.set(key.toLowerCase(), { key, name, hits: [] });
    return index.get(key.toLowerCase());
  };
  for (const { names, ids, tables } of parts) {
    const entries = names.map((name, gene) => [...new Set([entry(name, name), entry(ids?.[gene] ?? name, name)])]);
    for (const table of tables.filter((each) => !each.areCandidates)) {
      table.genes.forEach((gene, row) => entries[gene].forEach(({ hits }) => hits.push({ table, row })));
    }
  }
  return index;
}

// Exact names come first, and then those that contain the query.
function findAll(query, parts, index, retype) {
  const wanted = query.toLowerCase();
  const tables = parts.flatMap((part) => part.tables);
  const isNamed = (table) => [table.name, ...table.clusters].some((name) => name.toLowerCase() === wanted);
  const similarTables = tables.filter((table) => !isNamed(table) && table.name.toLowerCase().includes(wanted));
  const found = [
    ...listTables("Named so:", tables.filter(isNamed)),
    ...(index.has(wanted) ? [describeGene(index.get(wanted), parts)] : []),
    ...listTables("With this in its name:", similarTables),
    ...listSimilarGenes(wanted, index, retype),
  ];
  if (found.length) return found;

  // A list of genes may have been pasted.
  const words = [...new Set(query.split(/[\s,;]+/).filter(Boolean))];
  const unknown = (name) => make("p", {}, `Nothing in this report is named “${name}”.`);
  if (!words.some((word) => index.has(word.toLowerCase()))) return [unknown(query)];
  return words.map((word) => (index.has(word.toLowerCase()) ? describeGene(index.get(word.toLowerCase()), parts) : unknown(word)));
}

function describeGene({ name, hits }, parts) {
  const answer = make("div", { className: "gene" });
  for (const part of parts) {
    const own = hits.filter(({ table }) => table.part === part);
    const higher = own.filter(({ table, row }) => table.isHigher[row]).sort(byStrength);
    const lower = own.filter(({ table, row }) => !table.isHigher[row]);
    if (part !== parts[0] && !own.length) continue;
    const nTables = new Set(higher.map(({ table }) => table)).size;
    const where = nTables ? `${counted(nTables, part.noun)}:` : `no ${part.noun} in this report.`;
    answer.append(make("p", {}, make("b", {}, name), ` ${part.verb} ${where}`));
    answer.append(make("ul", { className: "hits" }, ...higher.map((hit) => make("li", {}, linkTo(hit), ...figuresOf(hit)))));
    if (lower.length) {
      const links = lower.map((hit) => make("li", {}, linkTo(hit)));
      const summary = make("summary", {}, `It is lower in ${counted(lower.length, part.noun)}`);
      answer.append(make("details", { className: "quiet" }, summary, make("ul", { className: "names" }, ...links)));
    }
  }
  return answer;
}

function byStrength(a, b) {
  const lead = (title) => b.table.value(b.row, title) - a.table.value(a.row, title);
  return lead("specific") || lead("log2_fold_change") || lead("statistic");
}

function linkTo({ table, row }) {
  const onclick = (event) => {
    event.preventDefault();
    table.reveal(row);
  };
  return make("a", { href: `#${table.anchor}`, onclick }, table.name);
}

function figuresOf({ table, row }) {
  const [change, own, others] = ["log2_fold_change", "share_of_cells", "share_of_other_cells"].map((title) => table.value(row, title));
  const said = [];
  if (change !== null) said.push(`log2 fold change ${FORMATS.hundredths(change)}`);
  if (own !== null && others !== null) said.push(`seen in ${FORMATS.percent(own)} against ${FORMATS.percent(others)}`);
  const tag = table.value(row, "specific") ? [" ", make("span", { className: "tag distinct" }, "specific")] : [];
  return [...tag, " ", make("span", { className: "quiet" }, said.join(", "))];
}

function listTables(heading, tables) {
  if (!tables.length) return [];
  const item = ({ anchor, name, verdict, part }) => {
    const tag = make("span", { className: `tag ${verdict}` }, verdict);
    return make("li", {}, `${part.noun} `, make("a", { href: `#${anchor}` }, name), " ", tag);
  };
  return [make("div", { className: "tables" }, make("p", {}, heading), make("ul", { className: "hits" }, ...tables.map(item)))];
}

// Those that start with the query come first, and then the shortest.
function listSimilarGenes(wanted, index, retype) {
  const keys = [...index.keys()].filter((key) => key !== wanted && key.includes(wanted));
  if (!keys.length) return [];
  keys.sort((a, b) => b.startsWith(wanted) - a.startsWith(wanted) || a.length - b.length || (a < b ? -1 : 1));
  const names = keys.slice(0, MOST_SIMILAR).map((key) => index.get(key).key);
  const more = keys.length > names.length ? ` (${names.length} of ${keys.length.toLocaleString("en")})` : "";
  const offers = names.map((name) => button(name, () => retype(name)));
  return [make("div", { className: "similar" }, make("p", {}, `Genes with this in their name${more}:`), ...offers)];
}
