// Runs in the browser: see document.ts for the rules of such a file.

/** As much of the DOM as the page uses. The real types would add globals to every program that imports the package. */
export interface PageNode {
  readonly nodeName: string;
  readonly childNodes: ArrayLike<PageNode>;
  readonly style: { cssText: string };
  textContent: string;
  value: string;
  checked: boolean;
  readonly isConnected: boolean;
  scrollLeft: number;
  scrollTop: number;
  /** The attributes that `patch` last gave it. */
  drawn?: Attributes;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  getAttribute(name: string): string | null;
  closest(selector: string): PageNode | null;
  insertBefore(node: PageNode, before: PageNode | null): void;
  /** Moves a child without taking the focus from it. Not every browser has it. */
  moveBefore?(node: PageNode, before: PageNode | null): void;
  replaceWith(node: PageNode): void;
  remove(): void;
  focus(options?: { preventScroll: boolean }): void;
  scrollIntoView(options: { block: string }): void;
  getBoundingClientRect(): { left: number; top: number; width: number; height: number };
  addEventListener(
    type: string,
    listener: (event: { key: string; target: PageNode; preventDefault(): void }) => void,
  ): void;
}

/** The same for the document. */
export interface PageDocument extends PageNode {
  title: string;
  readonly hidden: boolean;
  readonly body: PageNode;
  readonly activeElement: PageNode | null;
  querySelector(selector: string): PageNode | null;
  createElementNS(namespace: string, tag: string): PageNode;
  createTextNode(text: string): PageNode;
}

declare const document: PageDocument;

type Attributes = Readonly<Record<string, string | number | false | undefined>>;

/** An element that is yet to be drawn. */
export interface Tag {
  readonly name: string;
  readonly attributes: Attributes;
  readonly children: ReadonlyArray<Tag | string>;
}

/** What can stand inside an element. A string is always text, and never markup. */
export type Content = Tag | string | false | null | undefined | ReadonlyArray<Content>;

/** Describes an element. Classes may follow the name, as in `td.number`. */
export function h(selector: string, attributes: Attributes, ...content: Content[]): Tag {
  const [name, ...classes] = selector.split(".");
  const all = [...classes, attributes.class].filter(Boolean).join(" ");
  return { name, attributes: { ...attributes, class: all || undefined }, children: flatten(content) };
}

export function flatten(content: Content): Array<Tag | string> {
  if (!content) return [];
  return typeof content === "string" || "name" in content ? [content] : content.flatMap(flatten);
}

/**
 * Changes only what differs, so that the focus, a selection and the scroll position outlast an update. An element with a
 * `data-key` stays the same element when its list is reordered, and so an opened stack stays with its failure.
 */
export function patch(parent: PageNode, content: Content, inSvg = false): void {
  const wanted = flatten(content);
  // What has gone is removed first, since moving the rest past it may take the focus from them.
  const keys = new Set(wanted.map((tag) => typeof tag !== "string" && tag.attributes["data-key"]));
  for (const node of Array.from(parent.childNodes)) {
    if (node.drawn?.["data-key"] && !keys.has(node.drawn["data-key"])) node.remove();
  }
  wanted.forEach((tag, at) => {
    const isText = typeof tag === "string";
    const isSvg = inSvg || (!isText && tag.name === "svg");
    const key = isText ? undefined : tag.attributes["data-key"];
    if (key) bringForward(parent, key, at);
    let node = parent.childNodes[at];
    const isAnother = node?.drawn?.["data-key"] !== key;
    if (isAnother || node?.nodeName.toLowerCase() !== (isText ? "#text" : tag.name)) {
      const namespace = isSvg ? "http://www.w3.org/2000/svg" : "http://www.w3.org/1999/xhtml";
      const made = isText ? document.createTextNode(tag) : document.createElementNS(namespace, tag.name);
      if (node && !isAnother) node.replaceWith(made);
      else parent.insertBefore(made, node ?? null);
      node = made;
    }
    if (!isText) {
      patchAttributes(node, tag.attributes);
      patch(node, tag.children, isSvg);
    } else if (node.textContent !== tag) node.textContent = tag;
  });
  while (parent.childNodes.length > wanted.length) parent.childNodes[wanted.length].remove();
}

/** Moves the child with this key, if there is one further on, to the place `at`. */
export function bringForward(parent: PageNode, key: string | number, at: number): void {
  const [here, ...later] = Array.from(parent.childNodes).slice(at);
  if (here?.drawn?.["data-key"] === key) return;
  const found = later.find((node) => node.drawn?.["data-key"] === key);
  if (found) (parent.moveBefore ?? parent.insertBefore).call(parent, found, here);
}

export function patchAttributes(node: PageNode, attributes: Attributes): void {
  for (const name of Object.keys({ ...node.drawn, ...attributes })) {
    const value = attributes[name];
    if (value === node.drawn?.[name]) continue;
    // The policy forbids a style attribute, but not this.
    if (name === "style") node.style.cssText = String(value || "");
    else if (value === undefined || value === false) node.removeAttribute(name);
    else node.setAttribute(name, String(value));
  }
  // Once a box has been clicked, its attribute no longer shows.
  if ("checked" in attributes) node.checked = attributes.checked !== false;
  node.drawn = attributes;
}
