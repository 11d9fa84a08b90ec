"""Updates as users give them: names, columns, options and conversions."""
