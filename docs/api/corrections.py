"""What the API reference would get wrong from the source's text alone."""

import inspect
import re

import griffe

EXAMPLE = re.compile(r"^( *)>>> .*(\n.+)*", re.MULTILINE)
FENCED = r"\1```pycon\n\g<0>\n\1```"


class Corrections(griffe.Extension):
    def on_class(self, *, cls, **_):
        """A model inherits fields that it does not take, so ask Python for its signature."""
        if cls.path.startswith("forecastuq.models.") and "__init__" in cls.members:
            real = inspect.signature(griffe.dynamic_import(cls.path)).parameters
            shown = cls["__init__"].parameters
            for parameter in list(shown):
                if parameter.name not in real:
                    del shown[parameter.name]
                elif real[parameter.name].default is inspect.Parameter.empty:
                    parameter.default = None

    def on_function(self, *, func, **_):
        """`with_keywords` adds to a signature and a docstring when it runs."""
        if any("with_keywords" in str(decorator.value) for decorator in func.decorators):
            real = griffe.dynamic_import(func.path)
            func.docstring.value = EXAMPLE.sub(FENCED, real.__doc__)
            func.parameters = griffe.Parameters(
                *(
                    griffe.Parameter(
                        name,
                        kind=griffe.ParameterKind[each.kind.name.lower()],
                        default=None if each.default is each.empty else repr(each.default),
                        annotation=func.parameters[name].annotation
                        if name in func.parameters
                        else re.sub(
                            r"\b[\w.]+\.(?=[A-Z])", "", inspect.formatannotation(each.annotation)
                        ),
                    )
                    for name, each in inspect.signature(real).parameters.items()
                )
            )

    def on_instance(self, *, obj, **_):
        """Markdown takes an example's `>>>` for a quotation."""
        if obj.docstring:
            obj.docstring.value = EXAMPLE.sub(FENCED, obj.docstring.value)
