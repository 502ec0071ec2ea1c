// Answers "what does this gene mark?" right under the search box, and finds a type or a cluster by its name.

// By eye: of the names that only contain what was typed, so many are offered.
const MOST_SIMILAR = 12;

function startSearch(levels, untested) {
  const [input, panel] = ["search", "found"].map((id) => document.getElementById(id));
  let index;
  const answer = () => {
    index ??= indexGenes(levels, untested);
    const retype = (name) => {
      input.value = name;
      answer();
    };
    const query = input.value.trim();
    panel.replaceChildren(...(query ? findAll(query, levels, index, retype) : []));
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

// From each gene's name and ID, in lower case, to its name, whether it was tested, and the rows in which it is selected.
function indexGenes(levels, untested) {
  const index = new Map();
  const entry = (key, name, isTested) => {
    if (!index.has(key.toLowerCase())) index.set(key.toLowerCase(), { key, name, isTested, hits: [] });
    return index.get(key.toLowerCase());
  };
  for (const { names, ids, tables, part } of levels) {
    const entries = names.map((name, gene) => [...new Set([name, ids?.[gene] ?? name].map((key) => entry(key, name, !part)))]);
    for (const table of tables.filter((each) => !each.areCandidates)) {
      table.genes.forEach((gene, row) => entries[gene].forEach(({ hits }) => hits.push({ table, row })));
    }
  }
  untested.forEach((name) => entry(name, name, false));
  return index;
}

// Exact names come first, and then those that contain the query.
function findAll(query, levels, index, retype) {
  const wanted = query.toLowerCase();
  const headings = [...document.querySelectorAll("[data-noun]")];
  const nameOf = (heading) => heading.querySelector(".name").textContent;
  const namesOf = (heading) => [nameOf(heading), ...JSON.parse(heading.dataset.aliases)].map((name) => name.toLowerCase());
  const named = headings.filter((heading) => namesOf(heading).includes(wanted));
  const similar = headings.filter((heading) => !named.includes(heading) && namesOf(heading).some((name) => name.includes(wanted)));

  // A list of genes may have been pasted.
  const words = [...new Set(query.split(/[\s,;]+/).filter(Boolean))];
  const isKnown = (name) => index.has(name.toLowerCase());
  const isList = !isKnown(query) && !named.length && !similar.length && words.some(isKnown);
  const absent = (name) => make("p", { className: "absent" }, `The data have no gene named “${name}”.`);
  const genes = isList ? words : isKnown(query) || !named.length ? [query] : [];
  return [
    ...listSections("Named so:", named),
    ...genes.map((name) => (isKnown(name) ? describeGene(index.get(name.toLowerCase()), levels) : absent(name))),
    ...listSections("With this in its name:", similar),
    ...listSimilarGenes(wanted, index, retype),
  ];
}

function describeGene({ name, isTested, hits }, levels) {
  const answer = make("div", { className: "gene" });
  const say = (text) => answer.append(make("p", {}, make("b", {}, name), ` ${text}`));
  if (!isTested) say("is in the data, but was left out of the run.");
  else if (!hits.some(({ table }) => !table.level.part)) say("was tested, and is not selected anywhere in the run.");
  for (const level of levels) {
    const own = hits.filter(({ table }) => table.level === level);
    if (!own.length) continue;
    const higher = own.filter(({ table, row }) => table.isHigher[row]).sort(byStrength);
    const lower = own.filter(({ table, row }) => !table.isHigher[row]);
    const nTables = new Set(higher.map(({ table }) => table)).size;
    const within = level.noun === "state" ? " within a type" : "";
    say(`${level.verb} ${nTables ? `${counted(nTables, level.noun)}${within}:` : `no ${level.noun}${within}.`}`);
    answer.append(make("ul", { className: "hits" }, ...higher.map((hit) => make("li", {}, linkTo(hit), ...figuresOf(hit)))));
    if (lower.length) {
      const links = lower.map((hit) => make("li", {}, linkTo(hit)));
      const summary = make("summary", {}, `It is lower in ${counted(lower.length, level.noun)}`);
      answer.append(make("details", { className: "quiet" }, summary, make("ul", { className: "names" }, ...links)));
    }
  }
  return answer;
}

function byStrength(a, b) {
  const lead = (title) => b.table.value(b.row, title) - a.table.value(a.row, title);
  return lead("specific") || lead("log2_fold_change") || lead("statistic");
}

function linkTo(hit) {
  return make("a", { href: addressOf(hit) }, hit.table.name);
}

function figuresOf({ table, row }) {
  const [change, own, others] = ["log2_fold_change", "share_of_cells", "share_of_other_cells"].map((title) => table.value(row, title));
  const said = table.level.noun === "state" ? [`in ${table.type}`] : [];
  if (change !== null) said.push(`log2 fold change ${FORMATS.hundredths(change)}`);
  if (own !== null && others !== null) said.push(`seen in ${FORMATS.percent(own)} against ${FORMATS.percent(others)}`);
  const tag = (style, text) => (text ? [" ", make("span", { className: `tag ${style}` }, text)] : []);
  const tags = [...tag("distinct", table.value(row, "specific") && "specific"), ...tag("flag", table.flag)];
  return [...tags, " ", make("span", { className: "quiet" }, said.join(", "))];
}

function listSections(title, headings) {
  if (!headings.length) return [];
  const item = (heading) => {
    const link = make("a", { href: `#${heading.parentElement.id}` }, heading.querySelector(".name").textContent);
    const tags = [...heading.querySelectorAll(".tag")].flatMap((tag) => [" ", tag.cloneNode(true)]);
    return make("li", {}, `${heading.dataset.noun} `, link, ...tags);
  };
  return [make("div", {}, make("p", {}, title), make("ul", { className: "hits" }, ...headings.map(item)))];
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
