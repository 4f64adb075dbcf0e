"""One page for a recovery team. Only ``page`` knows HTML; the rest decide what to say."""
