"""What a reader would find wrong with a page: text that is cut off or overlaps, raw names, and
whatever axe-core finds about contrast and labels."""

import re
from importlib.resources import files

_TEXTS = """() => {
  const found = [], parentOf = (el) => el.parentElement ?? el.getRootNode().host;
  const visit = (node) => {
    if (node.nodeType == 3 && node.data.trim()) {
      const owner = node.parentElement, range = document.createRange();
      range.selectNodeContents(node);
      if (owner?.matches("details:not([open])")) return;
      if (!owner?.checkVisibility({visibilityProperty: true, opacityProperty: true})) return;
      for (const line of range.getClientRects()) {
        let {left, right, top, bottom} = line, cut = false;
        for (let el = owner; el && right > left && bottom > top; el = parentOf(el)) {
          const style = getComputedStyle(el), box = el.getBoundingClientRect();
          if (style.clipPath != "none") return;  // it is there for screen readers
          const across = left < box.left - 1 || right > box.right + 1;
          const down = top < box.top - 3 || bottom > box.bottom + 3;
          cut ||= (style.overflowX == "hidden" && across) || (style.overflowY == "hidden" && down);
          if (style.overflowX != "visible") left = Math.max(left, box.left), right = Math.min(right, box.right);
          if (style.overflowY != "visible") top = Math.max(top, box.top), bottom = Math.min(bottom, box.bottom);
        }
        cut ||= right > document.documentElement.clientWidth + 1;
        const code = owner.closest("pre") != null, inset = (bottom - top) / 4;
        if (right > left && bottom > top) {
          found.push({text: node.data.trim(), cut, code, box: [left, top + inset, right, bottom - inset]});
        }
      }
    }
    if (["STYLE", "SCRIPT"].includes(node.tagName)) return;
    for (const child of [...(node.shadowRoot?.childNodes ?? []), ...node.childNodes]) visit(child);
  };
  visit(document.body);
  return found;
}"""  # noqa: E501
_OTHER_WORDS = """() => liveModels().flatMap((each) => [
  each.axis_label, ...(each.type.endsWith("Select") ? each.options.map((o) => o[1] ?? o) : []),
]).filter((each) => typeof each == "string")"""
_AXE = """async () => (await axe.run(document, {runOnly: [
  "color-contrast", "label", "select-name", "button-name", "aria-input-field-name", "image-alt",
  "aria-toggle-field-name", "svg-img-alt", "role-img-alt", "link-name", "input-button-name",
]})).violations.flatMap((each) => each.nodes.map((node) => `${each.id}: ${node.html.slice(0, 150)}`))
"""  # noqa: E501
RAW_NAME = re.compile(r"\be_[Dσ]|dist\^|\btv\b|\bcg\b|x0,x1|--f\d|log[₂₁]|alpha\d|\[,")


def _overlap(first, second):
    return all(min(first[k + 2], second[k + 2]) - max(first[k], second[k]) > 1 for k in (0, 1))


def faults_of(tab, layered=False):
    """`layered` pages have parts that scroll beneath others on purpose."""
    texts = tab.page.evaluate(_TEXTS)
    found = [f"cut off: {each['text']}" for each in texts if each["cut"]]
    found += [
        f"overlap: {each['text']} and {other['text']}"
        for number, each in enumerate([] if layered else texts)
        for other in texts[:number]
        if _overlap(each["box"], other["box"])
    ]
    words = [each["text"] for each in texts if not each["code"]] + tab.page.evaluate(_OTHER_WORDS)
    found += [f"raw name: {each}" for each in words if RAW_NAME.search(each)]
    if not tab.page.evaluate("'axe' in window"):
        tab.page.evaluate((files("axe_playwright_python") / "axe.min.js").read_text("utf-8"))
    return found + tab.page.evaluate(_AXE)
