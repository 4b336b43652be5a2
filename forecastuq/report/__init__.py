def render(attrs, sites):
    return ""
