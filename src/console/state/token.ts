import { Signal } from "./signal.js";

/** The token lives in this tab alone and is never a cookie, so no other site's request can carry it. */

const KEY = "keepsweep.token";

/** `refusal` is why the catalog turned the last token down. */
export const credentials = new Signal<{ token: string | null; refusal?: string }>({
  token: sessionStorage.getItem(KEY),
});

export function signIn(given: string): void {
  const token = given.trim();
  if (/^[!-~]+$/.test(token)) {
    sessionStorage.setItem(KEY, token);
    credentials.value = { token };
  } else {
    signOut("the token is empty, or holds a space or an unusual character: copy it again");
  }
}

export function signOut(refusal?: string): void {
  sessionStorage.removeItem(KEY);
  credentials.value = { token: null, refusal };
}
