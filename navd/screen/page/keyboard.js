// A keyboard on the screen, for a head unit that has no other.

const DIGITS = "1234567890";
const LATIN = "qwertyuiop asdfghjkl- zxcvbnm";

const SCRIPTS = {
  Cyrillic: "йцукенгшщзхъ фывапролджэ- ячсмитьбю",
  Greek: "ςερτυθιοπ ασδφγηξκλ- ζχψωβνμ",
  Hebrew: "קראטוןםפ שדגכעיחלךף זסבהנמצתץ",
  Arabic: "ضصثقفغعهخحجد شسيبلاتنمكطذ ئءؤرىةوزظ",
  Georgian: "ქწერტყუიოპჭ ასდფგჰჯკლშჟ ზხცვბნმთღჩძ",
  Armenian: "քոեռտըւիօպխծէ ասդֆգհյկլշթփձ զղցվբնմջչճժր",
};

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

  // The script that most of these names are in, if any, can be swapped to as well.
  offerScriptOf(names) {
    for (const [script, keys] of Object.entries(SCRIPTS)) {
      const letter = new RegExp(`\\p{Script=${script}}`, "u");
      const isUsual = names.filter((name) => letter.test(name)).length > names.length / 3;
      if (isUsual && !this.#layouts.some((layout) => letter.test(layout))) {
        this.#layouts.push(keys);
        this.#draw();
      }
    }
  }

  show(isShown) {
    this.panel.hidden = !isShown;
    document.body.classList.toggle("typing", isShown);
  }

  #draw() {
    const rows = [DIGITS, ...this.#layouts[0].split(" ")].map((letters) =>
      [...letters].map((letter) => this.#key(letter, null, () => this.#type(letter))),
    );
    rows[0].push(this.#key("⌫", "erase", () => this.#erase()), this.#key("⌧", "erase_all", () => this.#erase(true)));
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
    if (name) Object.assign(key, { className: `special ${name}`, ariaLabel: this.words.say(name) });
    key.classList.toggle("repeats", name !== "hide_keyboard");
    return key;
  }

  #swap() {
    this.#layouts.push(this.#layouts.shift());
    this.#draw();
  }

  #type(text) {
    const { field } = this;
    if (field.value.length >= field.maxLength) return;
    field.setRangeText(text, field.selectionStart, field.selectionEnd, "end");
    this.onChange();
  }

  #erase(isAll = false) {
    if (isAll) this.field.select();
    const { selectionStart: start, selectionEnd: end } = this.field;
    this.field.setRangeText("", start === end ? Math.max(start - 1, 0) : start, end, "end");
    this.onChange();
  }
}
