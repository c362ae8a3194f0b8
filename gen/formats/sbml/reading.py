"""Reads, checks and flattens an SBML file. libsbml sees only files that have been screened."""

import os
import re
from pathlib import Path

import libsbml

from ...errors import ModelError, shorten
from .screening import mistake, screened

_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
)
# libsbml makes these checks in order, and stops after the first that finds an error.
_CHECKED = (
    libsbml.LIBSBML_CAT_IDENTIFIER_CONSISTENCY,
    libsbml.LIBSBML_CAT_GENERAL_CONSISTENCY,
    libsbml.LIBSBML_CAT_MATHML_CONSISTENCY,
)
# Published models break these rules, and no number depends on them.
_HARMLESS = re.compile(
    r"\bunits?\b|units'|notes|annotation|xhtml|sbo|'metaid' attr|metaids", re.I
)
# This names notes and annotations too, but tells of a misspelt rule or reaction, which would be lost.
_STRAY = re.compile(r"Only (?!Unit)\w+, Notes and Annotation")
# These also forbid the time in a function, whose meaning is plain.
_CHECKED_LATER = libsbml.InvalidCiInLambda, libsbml.NoTimeSymbolInFunctionDef


def read_document(path: str | os.PathLike[str]) -> libsbml.SBMLDocument:
    """The document in a file, with any submodels written out. A mistake raises `ModelError`."""
    path = Path(path)
    try:
        document = libsbml.readSBMLFromString(screened(path))
        _raise_errors(document)
        if document.getLevel() < 2:
            raise ModelError("SBML level 1 is not supported; convert it to level 3")
        if document.getModel() is None:
            raise ModelError("this SBML file has no <model>")
        document.setLocationURI(f"file:{path.absolute().as_posix()}")
        _check(document)
        if document.isPackageEnabled("comp"):
            _flatten(document)
    except ModelError as error:
        error.file = error.file or str(path)
        raise
    return document


def _check(document: libsbml.SBMLDocument) -> None:
    """Go on past each check that finds only harmless errors, so that they hide no others."""
    for category in _UNCHECKED:
        document.setConsistencyChecks(category, False)
    for category in _CHECKED:
        document.checkConsistency()
        if not _raise_errors(document):
            break
        document.setConsistencyChecks(category, False)


def _is_harmless(error: libsbml.SBMLError) -> bool:
    summary = error.getShortMessage()
    return (
        error.getPackage() not in ("", "core", "comp")  # in an external model
        or error.getErrorId() in _CHECKED_LATER
        or bool(_HARMLESS.search(summary) and not _STRAY.match(summary))
    )


def _raise_errors(document: libsbml.SBMLDocument) -> bool:
    """Gives whether there were any harmless ones."""
    logged = map(document.getError, range(document.getNumErrors()))
    errors = [error for error in logged if error.isError() or error.isFatal()]
    for error in errors:
        if not _is_harmless(error):
            summary = error.getShortMessage()
            detail = error.getMessage().strip().rpartition("\n")[2]
            cause = f"not valid SBML: {summary}. {shorten(detail, 300)}"
            raise mistake(cause, error.getLine())
    document.getErrorLog().clearLog()
    return bool(errors)


def _flatten(document: libsbml.SBMLDocument) -> None:
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    status = document.convert(options)
    _raise_errors(document)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise ModelError("the submodels (the package comp) cannot be flattened")
