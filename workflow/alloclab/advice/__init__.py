"""What we tell users about a result. wording.py has every sentence, by its code; remarks.py picks those that apply."""
