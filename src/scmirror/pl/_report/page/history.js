// Each jump within the page is a step of the browser's history, so that Back returns to where the reader was.

// A gene's address is its table's, a colon and its row.
function addressOf({ table, row }) {
  return `#${table.anchor}:${row}`;
}

function startHistory(tables) {
  const follow = () => {
    const [anchor, row] = location.hash.slice(1).split(":");
    const table = tables.find((each) => each.anchor === anchor);
    if (table && row in table.genes) table.reveal(Number(row));
    else document.getElementById(anchor)?.scrollIntoView();
  };
  // A jump can unfold a table above the place that it leaves. So that is noted by a heading, and not in pixels.
  const landmarks = [...document.querySelectorAll("h1, h2, h3, h4, summary")];
  const topOf = (place) => landmarks[place].getBoundingClientRect().top;
  const comeBack = ({ place, top }) => scrollBy(0, topOf(place) - top);
  document.addEventListener("click", (event) => {
    const address = event.target.closest("a")?.getAttribute("href");
    if (!address?.startsWith("#")) return;
    const place = Math.max(0, landmarks.findLastIndex((_, each) => topOf(each) < innerHeight / 2));
    if (address !== location.hash) return history.replaceState({ place, top: topOf(place) }, "");
    // The address stays, so no event will come.
    history.replaceState(null, "");
    follow();
  });
  addEventListener("hashchange", () => (history.state ? comeBack(history.state) : follow()));
  // The tables have become shorter, so what the address points to has moved.
  follow();
}
