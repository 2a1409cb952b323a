// Text reaches the page only through `append` and `textContent`, which never read it as markup.

export type Content = Node | string;

export const byId = <Kind extends HTMLElement = HTMLElement>(id: string): Kind => document.getElementById(id) as Kind;

export function element<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  className: string,
  ...children: Content[]
): HTMLElementTagNameMap[Name] {
  const made = document.createElement(name);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves alone what is already so, or a screen reader would say it again and a selection would be lost. */
export function setContent(parent: Element, ...children: Content[]): void {
  const fresh = parent.cloneNode() as Element;
  fresh.append(...children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

export function setNote(id: string, text: string, isBad = false): void {
  setContent(byId(id), text);
  byId(id).classList.toggle('bad', isBad);
}

export function fillTable(id: string, rows: readonly (Content | Content[])[][], note: string): void {
  const table = byId<HTMLTableElement>(id);
  const body = table.tBodies[0] as HTMLTableSectionElement;
  const headings = [...table.querySelectorAll('th')].map(({ textContent }) => textContent.trim());
  while (body.rows.length > rows.length) body.deleteRow(-1);
  for (const [i, cells] of rows.entries()) {
    const row = body.rows[i] ?? body.insertRow();
    for (const [j, content] of cells.entries()) {
      const cell = row.cells[j] ?? row.insertCell();
      cell.dataset.label = headings[j];
      setContent(cell, ...[content].flat());
    }
  }
  table.hidden = rows.length === 0;
  setNote(`${id}-note`, note);
}

/** Shows the items in order. One that is there already keeps its element, and so its focus and whether it is open. */
export function fillList<Item extends { readonly key: string }>(
  list: HTMLElement,
  items: readonly Item[],
  make: (item: Item) => HTMLElement,
): void {
  const wanted = new Set(items.map(({ key }) => key));
  const kept = new Map<string, Element>();
  for (const child of [...list.children] as HTMLElement[]) {
    const { key = '' } = child.dataset;
    if (wanted.has(key)) kept.set(key, child);
    else child.remove();
  }
  for (const [i, item] of items.entries()) {
    const child = (kept.get(item.key) ?? make(item)) as HTMLElement;
    child.dataset.key = item.key;
    if (list.children[i] !== child) list.insertBefore(child, list.children[i] ?? null);
  }
}

/** A row that opens. `fill` is called when it first does. */
export function disclosure(cells: readonly Content[], fill: (row: HTMLElement) => void): HTMLElement {
  const row = element('details', '', element('summary', '', ...cells.map((cell) => element('span', '', cell))));
  row.addEventListener('toggle', () => fill(row), { once: true });
  return row;
}

/** Laid out, and with every digit of a time in nanoseconds, which a JavaScript number would round. */
export function wholeEvent(json: string): HTMLElement {
  const exact = JSON.parse(json.replace(/"created_at":(\d+)/, '"created_at":"$1"'));
  const lines = Object.entries(exact).map(([name, value]) => {
    const tags = name === 'tags' && (value as unknown[]).map((tag) => `\n    ${JSON.stringify(tag)}`);
    const text = tags && tags.length > 0 ? `[${tags.join(',')}\n  ]` : JSON.stringify(value);
    return `  "${name}": ${name === 'created_at' ? value : text}`;
  });
  return Object.assign(element('pre', '', `{\n${lines.join(',\n')}\n}`), { tabIndex: 0 });
}

/** Calls `act` once the typing has paused. */
export function afterTyping(source: HTMLElement, act: () => void): void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  source.addEventListener('input', () => {
    clearTimeout(timer);
    timer = setTimeout(act, 350);
  });
}
