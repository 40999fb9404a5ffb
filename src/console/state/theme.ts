import { Signal } from "./signal.js";

/** Light or dark: as the system says, until the user chooses. */

const KEY = "keepsweep.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export const theme = new Signal("light");

function apply(): void {
  const name = localStorage.getItem(KEY) ?? (systemIsDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = name;
  theme.value = name;
}

export function switchTheme(): void {
  const wantsDark = theme.value !== "dark";
  if (wantsDark === systemIsDark.matches) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, wantsDark ? "dark" : "light");
  apply();
}

systemIsDark.addEventListener("change", apply);
apply();
