"""What a control program is written against, its schema, and what runs its steps."""
