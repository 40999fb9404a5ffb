import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { SMTPServer } from "smtp-server";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { freePort, MANAGEMENT_TOKEN } from "../../support/config.js";
import { actionsOf, type Site, startSite, withRetention } from "./site.js";

const POLICY = { categories: { default: { revisions: { never_used: "1d", notice: "14d" } } } };
const SECRET = "secret-of-the-webhook";
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

async function startMailServer(port: number) {
  const mails: { to: string[]; user: unknown; head: string; body: string }[] = [];
  const server = new SMTPServer({
    authOptional: true,
    allowInsecureAuth: true,
    disabledCommands: ["STARTTLS"],
    disableReverseLookup: true,
    onAuth: ({ username, password }, _, done) => done(null, { user: `${username}:${password}` }),
    async onData(stream, { envelope, user }, done) {
      const [head, ...rest] = (await text(stream)).split("\r\n\r\n");
      const body = rest.join("\n").replaceAll("=\r\n", "");
      mails.push({ to: envelope.rcptTo.map(({ address }) => address), user, head, body });
      done();
    },
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  onTestFinished(() => new Promise((resolve) => server.close(resolve)));
  return mails;
}

const mailTo = (Port: number, more = {}) =>
  withRetention({ Mail: { Host: "127.0.0.1", Port, Security: "none", From: "keepsweep@example.org", ...more } });

async function giveNotice({ policy, makeVersions, clock, run }: Site, attributes = {}) {
  await policy(POLICY);
  const [old] = await makeVersions(2, attributes);
  await clock.advance("1d");
  await run();
  return old;
}

const noticeOf = async ({ ada }: Site) => (await ada.call("GET", "notices")).items[0];

async function metric({ site }: Site, name: string): Promise<number> {
  const metrics = await site.as(MANAGEMENT_TOKEN).call("GET", "/metrics");
  return Number(new RegExp(`^${name} (.*)$`, "m").exec(metrics)?.[1]);
}

describe("mail", () => {
  it("goes out at once, as one digest for each owner, with their words only in its text", async () => {
    const port = await freePort();
    const mails = await startMailServer(port);
    const at = await startSite(
      mailTo(port, { Username: "keepsweep", Password: "pass", FallbackTo: "ops@example.org" }),
    );
    const nomail = await at.site.user("nomail");
    const other = actionsOf(at.site, nomail, nomail.uuid);
    for (const { policy } of [at, other]) await policy(POLICY);
    const versions = (await at.makeVersions(31, { name: "x\r\nBcc: eve@example.org" })).slice(0, -1);
    await other.makeVersions(2);
    await at.clock.advance("1d");
    await at.site.root.call("POST", "retention/run", { json: {} });
    await eventually(async () => expect(await metric(at, "keepsweep_notices_undelivered")).toBe(0));
    expect(mails.map(({ to }) => to).sort()).toEqual([["ada@example.org"], ["ops@example.org"]]);
    const [mail] = mails.filter(({ to }) => to[0] === "ada@example.org");
    expect(mail).toMatchObject({ user: "keepsweep:pass", head: expect.not.stringContaining("eve") });
    expect(mail.head).toContain("Subject: Keepsweep zzzzz: 30 unused versions will expire");
    for (const uuid of versions) expect(mail.body).toContain(`keepsweep keep ${uuid}`);
  });

  it("arrives after the server was down and the catalog restarted, and until then the version waits", async () => {
    const port = await freePort();
    const at = await startSite(mailTo(port));
    const old = await giveNotice(at);
    await eventually(async () => expect((await noticeOf(at)).delivery_error).toContain("was not accepted"));
    await at.clock.advance("20d");
    expect((await at.run()).skipped.items).toMatchObject([
      { uuid: old, obstacle: "its notice has not been delivered" },
    ]);
    expect(await metric(at, "keepsweep_notices_undelivered")).toBe(1);
    expect(await metric(at, "keepsweep_notices_undelivered_oldest_age_seconds")).toBe(20 * 86_400);

    await at.site.restart();
    const mails = await startMailServer(port);
    await eventually(async () => {
      await at.clock.advance("1m");
      expect((await noticeOf(at)).delivered_by).toEqual(["mail"]);
    });
    // It came too late to be a notice, so the period began again.
    const { date } = await noticeOf(at);
    expect(mails).toMatchObject([{ body: expect.stringContaining(`goes to the trash at ${date.slice(0, 19)}Z`) }]);
    await at.clock.advance("13d");
    expect(await at.expire()).toEqual([]);
    await at.clock.advance("1d");
    expect(await at.expire()).toEqual([old]);
    await eventually(() => expect(mails[1]?.body).toContain(`keepsweep untrash ${old}`));
  });

  it("is not sent in the clear unless the config says so", async () => {
    const port = await freePort();
    const mails = await startMailServer(port);
    const at = await startSite(mailTo(port, { Security: undefined }));
    await giveNotice(at);
    await eventually(async () => expect((await noticeOf(at)).delivery_error).toContain("was not accepted"));
    expect(mails).toEqual([]);
  });

  it("says that an owner has no address, and goes out once they have one", async () => {
    const port = await freePort();
    const mails = await startMailServer(port);
    const at = await startSite(mailTo(port));
    const setAddress = (email: string | null) => at.site.root.call("PATCH", "users/ada", { json: { email } });
    await setAddress(null);
    await giveNotice(at);
    await eventually(async () => expect((await noticeOf(at)).delivery_error).toContain("ada has no mail address"));
    await setAddress("new@example.org");
    await eventually(async () => {
      await at.clock.advance("1m");
      expect(mails).toMatchObject([{ to: ["new@example.org"] }]);
    });
  });
});

it("the webhook is signed, and retried until it is accepted, without repeating the mail", async () => {
  const calls: { path: unknown; body: string; headers: Record<string, unknown> }[] = [];
  const server = createServer(async (request, reply) => {
    calls.push({ path: request.url, body: await text(request), headers: request.headers });
    reply.writeHead([500, 302][calls.length - 1] ?? 204, { location: "/elsewhere", connection: "close" }).end();
  });
  const [port, mailPort] = [await freePort(), await freePort()];
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const mails = await startMailServer(mailPort);
  const Webhook = { URL: `http://127.0.0.1:${port}/hook?key=1`, Secret: SECRET };
  const at = await startSite(withRetention({ ...mailTo(mailPort).Keepsweep.Retention, Webhook }));
  const old = await giveNotice(at);
  await eventually(async () => {
    await at.clock.advance("1m");
    expect((await noticeOf(at)).delivered_by).toEqual(["mail", "webhook"]);
  });
  expect([mails.length, calls.map(({ path }) => path)]).toEqual([1, Array(3).fill("/hook?key=1")]);
  const { body, headers } = calls[2];
  const signature = createHmac("sha256", SECRET).update(`${headers["x-keepsweep-timestamp"]}.${body}`).digest("hex");
  expect(headers["x-keepsweep-signature"]).toBe(`sha256=${signature}`);
  expect(JSON.parse(body)).toMatchObject({ format: 1, owner: { username: "ada" }, notices: [{ uuid: old }] });
});
