"""From files of answers to scored responses, and who gave them."""
