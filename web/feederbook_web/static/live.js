// Keeps a page current. When the index's revision moves, it fetches the page again and changes only what
// differs, so focus, scroll, selections and open details stay as they are.
"use strict";
window.Feederbook = window.Feederbook || {};

(() => {
  const POLL_MS = 1500;
  const PATIENCE_MS = 10000;
  // Scripts draw inside these, so the server's copy is empty.
  const DRAWN_HERE = ".plot-area, [data-keep]";
  const SET_HERE = new Set(["open", "data-drawn"]);

  const keyOf = (node) => `${node.nodeName} ${node.id || node.dataset?.key || node.dataset?.plot || ""}`;

  function patchAttributes(old, fresh) {
    for (const { name } of [...old.attributes]) {
      if (!fresh.hasAttribute(name) && !SET_HERE.has(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value && !SET_HERE.has(name)) old.setAttribute(name, value);
    }
  }

  function patch(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    } else if (!old.matches(DRAWN_HERE)) {
      patchAttributes(old, fresh);
      patchChildren(old, fresh);
    } else if (fresh.hasAttribute("aria-label")) {
      old.setAttribute("aria-label", fresh.getAttribute("aria-label"));
    }
  }

  function patchChildren(old, fresh) {
    const spare = new Map();
    for (const node of old.childNodes) {
      if (node.nodeType !== Node.ELEMENT_NODE) continue;
      if (!spare.has(keyOf(node))) spare.set(keyOf(node), []);
      spare.get(keyOf(node)).push(node);
    }
    const wanted = [...fresh.childNodes];
    const kept = wanted.map((node, index) => {
      if (node.nodeType === Node.ELEMENT_NODE) return spare.get(keyOf(node))?.shift();
      return old.childNodes[index]?.nodeType === node.nodeType ? old.childNodes[index] : undefined;
    });
    const keeping = new Set(kept);
    [...old.childNodes].filter((node) => !keeping.has(node)).forEach((node) => node.remove());
    wanted.forEach((node, index) => {
      if (kept[index]) patch(kept[index], node);
      const here = kept[index] || node;
      // Moving an element would take its focus away, so text makes way for it.
      while (here.parentNode === old && here.nodeType === Node.ELEMENT_NODE && old.childNodes[index] !== here) {
        old.append(old.childNodes[index]);
      }
      if (old.childNodes[index] !== here) old.insertBefore(here, old.childNodes[index] || null);
    });
  }

  /** Returns a function that puts what the reader sees back in its place, however much came in above it. */
  function holdPlace() {
    const inView = ({ top, height }) => height > 0 && top >= 0 && top < innerHeight;
    const marks = [document.activeElement, ...document.querySelectorAll("main :is([id], [data-key], summary)")]
      .map((element) => ({ element, box: element.getBoundingClientRect() }))
      .filter(({ box }) => scrollY > 0 && inView(box));
    return () => {
      const mark = marks.find(({ element }) => element.isConnected);
      if (mark) scrollBy(0, mark.element.getBoundingClientRect().top - mark.box.top);
    };
  }

  const get = (url) => fetch(url, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });

  async function refresh() {
    const fresh = new DOMParser().parseFromString(await (await get(location.href)).text(), "text/html");
    if (!fresh.getElementById("live")) throw new Error("The answer is no page of the dashboard.");
    const scripts = (page) => [...page.querySelectorAll("script[src]")].map((each) => each.getAttribute("src")).join();
    // Such as when a page that waited for the node becomes the feeder's.
    if (scripts(fresh) !== scripts(document)) return location.reload();
    document.title = fresh.title;
    const restorePlace = holdPlace();
    patch(document.getElementById("live"), fresh.getElementById("live"));
    // Plots take their height at once, and are drawn later.
    const drawing = Feederbook.drawPlots?.();
    restorePlace();
    await drawing;
    return document.dispatchEvent(new CustomEvent("feederbook:updated"));
  }

  async function poll() {
    if (!document.hidden) {
      let lost = false;
      try {
        const { revision } = await (await get("/v1/status")).json();
        if (String(revision) !== document.getElementById("live").dataset.revision) await refresh();
      } catch {
        lost = true;
      }
      document.getElementById("lost").hidden = !lost;
      document.body.classList.toggle("lost", lost);
    }
    setTimeout(poll, POLL_MS);
  }

  setTimeout(poll, POLL_MS);
})();
