// A recipe, or any other structured setting. It is edited as a draft and changed as a whole.

import { change } from "./changes.js";
import { button, form, html, render, slot } from "./dom.js";
import { differences, editor, isSame } from "./editor.js";
import { user } from "./user.js";
import { count, label } from "./words.js";

class Recipe {
  #fields = html("fieldset");
  #head = html("div");
  #foot = html("div.toolbar");
  #isSaving = false;

  constructor(shape, value) {
    this.shape = shape;
    this.node = form({ class: "box recipe", "data-setting": shape.name, oninput: () => this.#edited() }, () => this.#save(), this.#head, this.#fields, this.#foot);
    const kept = JSON.parse(sessionStorage.getItem(this.#storageKey));
    const fits = kept && isSame(kept.shape, shape);
    this.base = fits ? kept.base : value; // what was in force when the editing began
    this.#load(fits ? kept.draft : value);
  }

  get #storageKey() {
    return `draft ${this.shape.name}`;
  }

  #load(value) {
    this.editor = editor(this.shape, value, () => this.#edited(), label(this.shape.name));
    this.#fields.replaceChildren(this.editor.node);
    this.draft = value;
  }

  #edited() {
    this.draft = this.editor.read();
    if (isSame(this.draft, this.base)) sessionStorage.removeItem(this.#storageKey);
    else sessionStorage.setItem(this.#storageKey, JSON.stringify({ shape: this.shape, base: this.base, draft: this.draft }));
    this.show(this.plant);
  }

  #revert() {
    this.base = this.plant.live.settings[this.shape.name];
    if (!isSame(this.draft, this.base)) this.#load(this.base);
    sessionStorage.removeItem(this.#storageKey);
  }

  async #save() {
    const { name } = this.shape, inForce = this.plant.live.settings[name], value = this.draft;
    const warning = isSame(inForce, this.base) ? [] : ["It was changed while you were editing. Yours replaces that change."];
    const asking = { question: `Change ${label(name)}?`, details: [...warning, ...differences(this.shape, inForce, value)], verb: "Save" };
    this.#isSaving = true;
    if (await change(asking, "set", { name, value }, `${label(name)} is saved`)) this.#revert();
    this.#isSaving = false;
    this.show(this.plant);
  }

  // The same setting of other units.
  #copier({ about, live }) {
    const own = ({ name, owner }) => name.slice(owner.length), layout = ({ item, members, type }) => [item, members, type];
    const others = about.settings.filter((s) => s.name !== this.shape.name && own(s) === own(this.shape) && isSame(layout(s), layout(this.shape)));
    const onchange = ({ target }) => {
      this.#load(live.settings[target.value]);
      target.value = "";
      this.#edited();
    };
    return others.length > 0 && html("select", { onchange, "aria-label": "Copy from", ...user.guard(this.shape.role) },
      html("option", { value: "" }, "Copy from…"), others.map(({ name, owner }) => html("option", { value: name }, label(owner))));
  }

  show(plant, viewed = this.viewed) {
    Object.assign(this, { plant, viewed });
    const { name, help, role } = this.shape, inForce = plant.live.settings[name];
    const hasMoved = () => !isSame(inForce, this.base), isEdited = () => !isSame(this.draft, this.base);
    if (hasMoved() && (!isEdited() || isSame(this.draft, inForce))) this.#revert();
    const isIdle = !isEdited() || this.#isSaving;
    this.#fields.disabled = !user.may(role) || this.#isSaving;
    this.node.classList.toggle("edited", isEdited());
    render(this.#head,
      html("h2", label(name, "", viewed), Array.isArray(this.draft) && this.shape.item && ` · ${count(this.draft.length, "row")}`, role === "engineer" && html("span.tag", role)),
      help && html("p.soft", help));
    render(this.#foot,
      html("button.primary", { disabled: isIdle, ...user.guard(role) }, "Save…"),
      button("Discard", () => (this.#revert(), this.show(this.plant)), { disabled: isIdle }),
      this.#copier(plant),
      html("span.state", { role: "status", class: isEdited() ? "tag warning" : "soft" },
        !isEdited() ? "This is in force." : hasMoved() ? "Not saved. Somebody else has changed it meanwhile." : "Not saved: the plant still has the old one."));
  }
}

const recipes = new Map();

export function recipe(shape, plant, viewed) {
  if (!isSame(recipes.get(shape.name)?.shape, shape)) recipes.set(shape.name, new Recipe(shape, plant.live.settings[shape.name]));
  const each = recipes.get(shape.name);
  each.show(plant, viewed);
  return slot(shape.name, each.node);
}
