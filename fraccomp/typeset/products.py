"""Products as an author writes them."""

import sympy as sp


def with_numbers_in_front(product: sp.Expr) -> sp.Expr:
    """2 beta (1 - u), where SymPy has made beta (2 - 2 u) of it. A factor of 1.0 is dropped."""
    pairs = [_content(factor) for factor in product.args]
    if all(rest is factor for (_, rest), factor in zip(pairs, product.args, strict=True)):
        return product
    number, rest = sp.Mul(*(rest for _, rest in pairs)).as_coeff_Mul()
    number = sp.Mul(number, *(content for content, _ in pairs))
    return sp.Mul(number, rest, evaluate=not rest.is_Add or abs(number) == 1)


def _content(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if factor.is_Float and abs(float(factor)) == 1:
        return sp.sign(factor), sp.S.One
    if factor.is_Add:
        terms = [term.as_coeff_Mul() for term in factor.args]
        size, *others = {abs(number) for number, _ in terms}
        if not others and size != 1 and size.is_finite:
            return size, sp.Add(*(sp.sign(number) * rest for number, rest in terms))
        if all(number.is_Integer for number, _ in terms) and (primitive := factor.primitive())[0] != 1:
            return primitive
    return sp.S.One, factor


def as_an_author_writes(expression: sp.Basic) -> sp.Basic:
    """With every product so. The rest is not evaluated again."""
    products = {each: changed for each in expression.atoms(sp.Mul) if (changed := with_numbers_in_front(each)) != each}
    if not products or expression.has(sp.Piecewise, sp.Max, sp.Min):
        return expression
    return expression.xreplace(products)
