// An IVIS image whose mice can be clicked, or drawn on.

import { h, problem } from "./dom.js";
import { address, get } from "./server.js";

const known = new Map();
let queue = Promise.resolve();

// Outlining takes a second or two, so the images are asked for in turn.
export function miceIn(name) {
  if (!known.has(name)) known.set(name, queue = queue.then(() => get("mice", { name })).catch((error) => {
    known.delete(name);
    return { refused: String(error) };
  }));
  return known.get(name);
}

// `label(number)` gives each mouse's text. Without `onpick`, the mice are only outlined.
export function micePicture(name, found, { label, onpick, isMarked = () => false } = {}) {
  if (found.refused) return problem(found.refused);
  const [width, height] = found.size_mm;
  const outlines = found.mice.map(({ outline_mm }, index) =>
    h("path", { d: `M${outline_mm.join("L")}Z`, class: isMarked(index + 1) && "marked", onclick: () => onpick?.(index + 1) }));
  const buttons = onpick && found.mice.map(({ middle_mm: [right, down] }, index) => {
    const button = h("button", { type: "button", "data-mouse": index + 1, onclick: () => onpick(index + 1) }, label(index + 1));
    Object.assign(button.style, { left: `${100 * right / width}%`, top: `${100 * down / height + (index % 2 ? 14 : 3)}%` });
    return button;
  });
  return h("div", { class: onpick ? "mice pickable" : "mice" },
    h("img", { src: address("mice.png", { name }), alt: `The mice of ${name}`, draggable: "false" }),
    h("svg", { viewBox: `0 0 ${width} ${height}` }, outlines), buttons);
}

// Lets an ellipse be dragged on a picture. The function that it gives back gives its box's corners in mm.
export function ellipseOn(picture, [width, height]) {
  const svg = picture.querySelector("svg"), ellipse = svg.appendChild(h("ellipse"));
  let corners = null, isDragging = false;
  const place = ({ clientX, clientY }) => {
    const box = svg.getBoundingClientRect();
    return [(clientX - box.left) / box.width * width, (clientY - box.top) / box.height * height];
  };
  svg.classList.add("drawable");
  svg.onpointerdown = (event) => { corners = [place(event), place(event)]; isDragging = true; svg.setPointerCapture(event.pointerId); };
  svg.onpointerup = () => { isDragging = false; };
  svg.onpointermove = (event) => {
    if (!isDragging) return;
    const [[x, y], [u, v]] = corners = [corners[0], place(event)];
    const shape = { cx: (x + u) / 2, cy: (y + v) / 2, rx: Math.abs(u - x) / 2, ry: Math.abs(v - y) / 2 };
    for (const [key, value] of Object.entries(shape)) ellipse.setAttribute(key, value);
  };
  return () => corners;
}
