/** Invalidation topics. A user's own topic is their owner key. */
export const Topic = {
  /** All cached accounts and grants. */
  everyone: 'everyone',
  /** Changes with every invalidation of one user. */
  anyone: 'anyone',
  urlRules: 'url-rules',
} as const;
