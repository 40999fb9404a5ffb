import { execFile } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { promisify } from "node:util";
import { generate } from "selfsigned";
import { expect, it, onTestFinished } from "vitest";
import { Endpoint, openConnections } from "../../src/service/http/endpoint.js";
import { MAIN } from "../support/processes.js";

const commonName = [{ name: "commonName", value: "elsewhere.invalid" }];
const { private: key, cert } = await generate(commonName, { algorithm: "sha256" });

it.each([
  ["an untrusted certificate", "https", "https", undefined, /trust its certificate with --ca-file/],
  ["a certificate for another name", "https", "https", [cert], /use a name that its certificate lists/],
  ["https to a plain server", "https", "http", undefined, /it doesn't speak TLS, so use http:/],
  ["http to a TLS server", "http", "https", undefined, /whether it takes http or https/],
])("names the remedy for %s", async (_, asked, served, ca, remedy) => {
  const server = served === "https" ? https.createServer({ key, cert }) : http.createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const connections = openConnections({ ca });
  onTestFinished(() => connections.destroy().then(() => void server.close()));
  const endpoint = new Endpoint(`${asked}://127.0.0.1:${server.address().port}/`, "token", connections);
  await expect(endpoint.text("GET", "/")).rejects.toThrow(remedy);
});

it("says so when standard output is full", async () => {
  const failing = promisify(execFile)("sh", ["-c", '"$0" "$1" put --help >/dev/full', process.execPath, MAIN]);
  await expect(failing).rejects.toMatchObject({ code: 1, stderr: expect.stringMatching(/standard output \(ENOSPC/) });
});
