// A keyboard on the screen, for a head unit that has no other.

const DIGITS = "1234567890";
const LATIN = "qwertyuiop asdfghjkl- zxcvbnm";

export class Keyboard {
  #layouts = [LATIN];

  constructor(panel, field, onChange) {
    Object.assign(this, { panel, field, onChange });
    panel.addEventListener("mousedown", (event) => event.preventDefault()); // the field keeps focus
  }

  // A language with another script gets a key that swaps to Latin letters and back.
  setWords(words) {
    this.words = words;
    this.#layouts = /[a-z]/.test(words.say("keys")) ? [words.say("keys")] : [words.say("keys"), LATIN];
    this.#draw();
  }

  show(isShown) {
    this.panel.hidden = !isShown;
    document.body.classList.toggle("typing", isShown);
  }

  #draw() {
    const rows = [DIGITS, ...this.#layouts[0].split(" ")].map((letters) =>
      [...letters].map((letter) => this.#key(letter, null, () => this.#type(letter))),
    );
    rows[0].push(this.#key("⌫", "erase", () => this.#erase()));
    if (this.#layouts.length > 1) rows.at(-1).unshift(this.#key("⇄", "other_keys", () => this.#swap()));
    rows.at(-1).push(
      this.#key("␣", "space", () => this.#type(" ")),
      this.#key("▾", "hide_keyboard", () => this.show(false)),
    );
    this.panel.replaceChildren(
      ...rows.map((keys) => {
        const row = document.createElement("div");
        row.append(...keys);
        return row;
      }),
    );
  }

  #key(face, name, onclick) {
    const key = Object.assign(document.createElement("button"), { textContent: face, onclick });
    if (name) Object.assign(key, { className: name, ariaLabel: this.words.say(name) });
    return key;
  }

  #swap() {
    this.#layouts.reverse();
    this.#draw();
  }

  #type(text) {
    const { field } = this;
    if (field.value.length >= field.maxLength) return;
    field.setRangeText(text, field.selectionStart, field.selectionEnd, "end");
    this.onChange();
  }

  #erase() {
    const { selectionStart: start, selectionEnd: end } = this.field;
    this.field.setRangeText("", start === end ? Math.max(start - 1, 0) : start, end, "end");
    this.onChange();
  }
}
