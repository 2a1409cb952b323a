import { dayOf } from './entry.js';

export interface Activity {
  /** The key that it is kept under. Whoever keeps an agent's id takes it from here, so that there is one copy. */
  readonly name: string;
  count: number;
  first: number;
  last: number;
}

export function noteActivity(activities: Map<string, Activity>, name: string, at: number): Activity {
  const activity = activities.get(name) ?? { name, count: 0, first: at, last: at };
  if (++activity.count === 1) activities.set(name, activity);
  activity.first = Math.min(activity.first, at);
  activity.last = Math.max(activity.last, at);
  return activity;
}

/** The days on which each agent signed something. */
export class ActiveDays {
  readonly #days = new Map<string, number[]>();

  /** Returns whether the day is a new one for the agent. */
  add(agent: string, at: number): boolean {
    const [days = [], day] = [this.#days.get(agent), dayOf(at)];
    const before = days.findLastIndex((other) => other <= day);
    if (days[before] === day) return false;
    this.#days.set(agent, days.toSpliced(before + 1, 0, day));
    return true;
  }

  /** Oldest first. */
  of(agent: string): readonly number[] {
    return this.#days.get(agent) ?? [];
  }
}
