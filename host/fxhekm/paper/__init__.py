"""The experiments of Hermont, Flores and de Lamare (arXiv 2508.13018), and more. See docs/reference/paper.md."""

from fxhekm.paper.complexity import Measurer
from fxhekm.paper.reproduction import EXPERIMENTS, Reproduction, reproduce

__all__ = ["EXPERIMENTS", "Measurer", "Reproduction", "reproduce"]
