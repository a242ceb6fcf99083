// Share managers: extend `ShareManager`. wit/share-manager.wit has the rules.

import { Plugin } from "./common.js";

/**
 * What a node has last reported. Parts of the link are numbers from 0 to 1.
 * @typedef {object} Demand
 * @property {bigint} node
 * @property {number} weight The node's fixed share.
 * @property {number} used
 * @property {boolean} wantsMore Whether its share held it back.
 */

export class ShareManager extends Plugin {
  /** Called once, before anything else. Throw `Refuse` to decline. @type {(now: number, setup: { parameters: Record<string, any> }) => void} */
  start() {}

  /** Returns a share of the link for each node, in the same order. @type {(now: number, demands: Demand[]) => number[]} */
  divide() {
    throw new Error("a share manager needs a method divide(now, demands)");
  }
}
