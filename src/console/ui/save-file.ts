/** Hands an address to the browser's downloads, so that a failure never replaces the page. */
export function saveFile(url: string, name = ""): void {
  Object.assign(document.createElement("a"), { href: url, download: name }).click();
}
