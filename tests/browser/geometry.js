// What is wrong with the layout of the page as it stands: text over other text, and text or a plot out of its place.
function layoutFaults() {
  // Lines of text have room above and below their letters, which may overlap harmlessly.
  const inked = ({ x, y, width, height }, matrix = new DOMMatrix()) =>
    [[0, 0.2], [1, 0.2], [1, 0.8], [0, 0.8]].map(([u, v]) => new DOMPoint(x + 0.5 + u * (width - 1), y + v * height).matrixTransform(matrix));
  const separated = (a, b) =>
    [0, 1].some((i) => {
      const along = (corners) => corners.map((p) => p.x * (a[i + 1].x - a[i].x) + p.y * (a[i + 1].y - a[i].y));
      return Math.max(...along(a)) <= Math.min(...along(b)) || Math.max(...along(b)) <= Math.min(...along(a));
    });
  const inside = (corners, box) => corners.every((p) => p.x > box.left - 1 && p.x < box.right + 1 && p.y > box.top - 1 && p.y < box.bottom + 1);
  const onPaper = matchMedia("print").matches;
  const main = document.querySelector("main");
  const [faults, words] = [[], []];

  for (const plot of main.querySelectorAll(".plot")) {
    const [box, figure] = [plot.querySelector(".main-svg"), plot.parentElement].map((one) => one.getBoundingClientRect());
    if (!inside([{ x: box.left, y: box.top }, { x: box.right, y: box.bottom }], figure)) faults.push(`${plot.id} leaves its figure`);
    for (const text of plot.querySelectorAll("text")) {
      if (!text.textContent.trim() || !text.checkVisibility({ opacityProperty: true })) continue;
      const corners = inked(text.getBBox(), text.getScreenCTM());
      if (!inside(corners, box)) faults.push(`${plot.id} cuts off "${text.textContent}"`);
      words.push({ node: text, corners });
    }
  }

  const scrollers = [...main.querySelectorAll(".scroll, .dt-layout-table > div")];
  const walker = document.createTreeWalker(main, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const [node, range] = [walker.currentNode, new Range()];
    if (!node.data.trim() || node.parentElement.closest("svg, select") || !node.parentElement.checkVisibility()) continue;
    const around = scrollers.filter((one) => one.contains(node));
    range.selectNode(node);
    for (const corners of [...range.getClientRects()].filter((box) => box.width > 1).map((box) => inked(box))) {
      if ([main, ...around].every((one) => inside(corners, one.getBoundingClientRect()))) words.push({ node, corners });
      else if (onPaper || !around.length) faults.push(`"${node.data}" is cut off`);
    }
  }
  for (const button of main.querySelectorAll(".save")) if (button.checkVisibility()) words.push({ node: button.firstChild, corners: inked(button.getBoundingClientRect()) });

  for (const word of words) [word.top, word.bottom] = [Math.min, Math.max].map((end) => end(...word.corners.map((p) => p.y)));
  words.sort((a, b) => a.top - b.top);
  words.forEach((a, i) => {
    for (let j = i + 1; j < words.length && words[j].top < a.bottom; j++) {
      const b = words[j];
      if (a.node !== b.node && !separated(a.corners, b.corners) && !separated(b.corners, a.corners)) faults.push(`"${a.node.textContent}" overprints "${b.node.textContent}"`);
    }
  });
  if (!onPaper && document.documentElement.scrollWidth > document.documentElement.clientWidth) faults.push("the page scrolls sideways");
  return faults;
}
