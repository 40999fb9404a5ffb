import { TTL_MS } from "./layout.js";
import { type Process, unavailable, type World } from "./world.js";

/** A machine, and whichever process runs on it now. */
export interface Host<Daemon = unknown> {
  readonly name: string;
  process: Process;
  /** Undefined while it is down or starting. */
  daemon: Daemon | undefined;
  /** Cut off from the balancers, though not from clients. */
  isolated?: boolean;
}

export interface Route {
  readonly from: Process;
  /** Nothing is lost, repeated or delayed on it. */
  readonly reliable?: boolean;
}

/** Loses, repeats, delays and cuts off messages. A caller that gives up can't tell whether its request will act. */
export class Network {
  constructor(private readonly world: World) {}

  async call<Daemon, T>(route: Route, to: Host<Daemon>, handle: (daemon: Daemon) => Promise<T>, risk = 1): Promise<T> {
    const { world } = this;
    const mishap = (probability: number) => !route.reliable && world.mishap(probability * risk);
    const lateMs = () => world.dice.below(world.dice.pick([1000, TTL_MS / 4, 1.5 * TTL_MS]));
    const travel = () => route.from.clock.sleep(mishap(0.01) ? lateMs() : world.dice.below(4));
    const deliver = () =>
      to.daemon ? to.process.serve(() => handle(to.daemon)) : Promise.reject(unavailable(`${to.name} is down`));
    const deliverLate = (branch: string) => {
      world.saw(branch);
      world.after(lateMs(), () => deliver().catch(world.expectFailure));
    };

    await travel();
    if (mishap(0.015)) {
      if (world.dice.chance(0.6)) deliverLate("request arrived after its sender gave up");
      throw unavailable(`${to.name} timed out`);
    }
    if (mishap(0.015)) deliverLate("request repeated");
    try {
      const reply = await deliver();
      if (!mishap(0.01)) return reply;
      world.saw("reply lost");
      throw unavailable(`the reply of ${to.name} was lost`);
    } catch (error) {
      world.expectFailure(error);
      throw error;
    } finally {
      await travel();
    }
  }

  /** A stream that fails or is cut off just ends, as behind a careless proxy: only its format can tell. */
  async *stream<Daemon>(
    route: Route,
    to: Host<Daemon>,
    name: string,
    produce: (daemon: Daemon) => AsyncIterable<Buffer>,
  ) {
    const { world } = this;
    const chunks = await this.call(route, to, async (daemon) => {
      const sent: Buffer[] = [];
      try {
        for await (const chunk of produce(daemon)) sent.push(chunk);
      } catch (error) {
        if (sent.length === 0) throw error;
        world.expectFailure(error);
      }
      return sent;
    });
    const bytes = Buffer.concat(chunks);
    if (route.reliable || !world.mishap(0.03)) return yield bytes;
    world.saw(`${name} cut off`);
    const anywhere = world.dice.below(bytes.length);
    const afterChunk = Buffer.concat(chunks.slice(0, world.dice.below(chunks.length))).length;
    yield bytes.subarray(0, world.dice.pick([anywhere, afterChunk, bytes.lastIndexOf("\n", anywhere) + 1]));
  }
}
