/** Answers that hold until the code that is running now has ended, such as for the events of one page. */
export class Memo {
  readonly #answers = new Map<string, unknown>();

  of<Answer>(question: string, work: () => Answer): Answer {
    const answers = this.#answers;
    if (answers.has(question)) return answers.get(question) as Answer;
    const answer = work();
    if (answers.size === 0) queueMicrotask(() => this.clear());
    answers.set(question, answer);
    return answer;
  }

  clear(): void {
    if (this.#answers.size > 0) this.#answers.clear();
  }
}
