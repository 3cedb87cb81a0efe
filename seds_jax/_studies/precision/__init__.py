"""How narrow will a confidence interval be?"""
