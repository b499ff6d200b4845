// Builds elements. Strings become text nodes, so no text from a config or a device is ever read as HTML.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child != null));
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function button(label, onClick) {
  const node = element("button", {}, label);
  node.addEventListener("click", onClick);
  return node;
}

/** Leaves equal text alone, which keeps a selection and spares a screen reader. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** A row of buttons for `options`, pairs of value and label. Buttons that stay keep the focus. */
export function showChoice(container, options, chosen, onChoose) {
  const key = JSON.stringify(options);
  if (container.dataset.options !== key) {
    container.dataset.options = key;
    container.replaceChildren(...options.map(([value, label]) => button(label, () => onChoose(value))));
  }
  options.forEach(([value], at) => container.children[at].setAttribute("aria-pressed", value === chosen));
}
