// Numbers and times, written as the commands write them.

export const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 12 });

export const rounded = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

export const stretch = (value) => value.toFixed(3);

export const percent = (share) =>
  `${(100 * share).toLocaleString("en", { maximumSignificantDigits: 3 })}%`;

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
