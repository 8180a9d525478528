// Draws every figure that the `plot` macro wrote. Load it after plotly.min.js.
"use strict";
window.Feederbook = window.Feederbook || {};

(() => {
  const HEIGHT = 320;
  const CONFIG = { displayModeBar: false, showTips: false };
  const drawn = new Map();
  const widths = new ResizeObserver((entries) => {
    // In the next frame, since a redraw changes sizes itself.
    requestAnimationFrame(() => entries.forEach(({ target }) => target.isConnected && draw(target)));
  });

  function draw(area) {
    const text = area.parentElement.querySelector("script").textContent;
    const width = area.clientWidth;
    const last = drawn.get(area);
    if (!width || (last && last.text === text && last.width === width)) return undefined;
    drawn.set(area, { text, width });
    const { data, layout } = JSON.parse(text);
    const style = getComputedStyle(area);
    Object.assign(layout, {
      width,
      height: HEIGHT,
      font: { family: style.fontFamily, size: 12, color: style.color },
      // On a touch screen, a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    });
    return Plotly.react(area, data, layout, CONFIG).then(() => {
      area.parentElement.dataset.drawn = "true";
    });
  }

  /** Call it again after the page changed: it draws what is new and frees what is gone. */
  Feederbook.drawPlots = (root = document) => {
    for (const area of drawn.keys()) {
      if (area.isConnected) continue;
      widths.unobserve(area);
      drawn.delete(area);
      Plotly.purge(area);
    }
    const areas = [...root.querySelectorAll("[data-plot] > .plot-area")];
    for (const area of areas) {
      // Without these, a drawn plot would hold its column open when the window narrows.
      Object.assign(area.style, { height: `${HEIGHT}px`, contain: "inline-size" });
      widths.observe(area);
    }
    return Promise.all(areas.map(draw));
  };

  if (document.readyState === "loading") {
    document.addEventListener("DOMContentLoaded", () => Feederbook.drawPlots());
  } else {
    Feederbook.drawPlots();
  }
})();
