"""Results as typed records. A field declares its SQL type, comment, heading and format, and every output follows."""
