// Who is signed in. The token lasts as long as the browser's tab.

import { Failure, link } from "./link.js";

const ROLES = ["viewer", "operator", "engineer"];

async function identify(token) {
  let failure;
  for (const origin of link.sourceFirst) {
    try {
      return await link.ask(origin, "/api/user", { token });
    } catch (error) {
      if (error.status === 401) throw error;
      if (failure?.status !== 404) failure = error;
    }
  }
  if (failure.status === 404) return null; // hotpair 0.1.0 judges a token only with a change
  throw failure;
}

class User {
  known = null; // {name, role}

  get title() {
    return this.known ? `${this.known.name || "shared token"} · ${this.known.role}` : "token not checked";
  }

  // Somebody who has yet to sign in is asked to when they confirm.
  may(role) {
    return !this.known || ROLES.indexOf(this.known.role) >= ROLES.indexOf(role);
  }

  // The attributes of a control that takes this role.
  guard(role) {
    return this.may(role) ? {} : { disabled: true, title: `This needs an ${role}` };
  }

  async signIn(token) {
    if (!token) throw new Failure("give your token");
    this.known = await identify(token);
    sessionStorage.token = token;
  }

  signOut() {
    this.known = null;
    sessionStorage.removeItem("token");
  }

  // A token can be revoked, and a role changed, while the page is open.
  async recheck() {
    const token = link.token;
    if (!token) return;
    try {
      const known = await identify(token);
      if (token === link.token) this.known = known ?? this.known;
    } catch (error) {
      if (error.status === 401 && token === link.token) this.signOut();
    }
  }
}

export const user = new User();
