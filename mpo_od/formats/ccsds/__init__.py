"""What CCSDS messages share, as KVN and as XML.

The parser is our own. The libraries at hand round epochs, are under the GPL, or need a file
repaired first; and none can say which keywords went unused, or read millions of lines.
"""
