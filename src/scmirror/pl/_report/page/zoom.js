// A figure keeps the size at which its text can be read, and scrolls sideways. These buttons change that size.

const ZOOM_STEP = 1.25;
const [NARROWEST, WIDEST] = [200, 8000];
// By eye, in pixels: room for the marks of the leaves.
const BEFORE_NAMES = 24;

function addZoom(figure) {
  const canvas = figure.querySelector(".canvas");
  const drawing = canvas.querySelector("svg");
  const width = () => drawing.getBoundingClientRect().width;
  const fullWidth = width();
  const resize = (wanted) => {
    const middle = (canvas.scrollLeft + canvas.clientWidth / 2) / width();
    figure.style.setProperty("--width", `${Math.min(WIDEST, Math.max(NARROWEST, wanted))}px`);
    canvas.scrollLeft = middle * width() - canvas.clientWidth / 2;
  };
  const buttons = [
    button("Zoom in", () => resize(width() * ZOOM_STEP)),
    button("Zoom out", () => resize(width() / ZOOM_STEP)),
    button("Fit", () => resize(figure.clientWidth)),
    button("Full size", () => resize(fullWidth)),
  ];
  figure.prepend(make("div", { className: "zoom" }, ...buttons));

  // On a narrow screen, start where the names are: at their left, if they all fit from there, so that the markers show too.
  const names = [...drawing.querySelectorAll("a")].map((name) => name.getBoundingClientRect());
  if (!names.length) return;
  const [left, right] = [Math.min(...names.map((box) => box.left)), Math.max(...names.map((box) => box.right))];
  const spare = canvas.clientWidth - (right - left);
  canvas.scrollLeft = left - canvas.getBoundingClientRect().left - Math.min(spare / 2, BEFORE_NAMES);
}
