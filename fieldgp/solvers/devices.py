"""Choosing a device, and asking what memory it has. Torch is loaded only if the answer needs it."""

import re

import psutil


def check_device(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"Unknown device {name!r}. Choose auto, cpu, cuda, or cuda:N for one GPU of several.")
    if name.startswith("cuda"):
        import torch

        if int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
            raise ValueError(
                f"The device {name!r} was asked for, but Torch finds {torch.cuda.device_count()} CUDA GPUs. "
                "Use cpu or auto, or install a CUDA build of Torch on a machine with an NVIDIA GPU."
            )
    return name


def resolve_device(name: str) -> str:
    if name != "auto":
        return name
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def free_memory(device: str) -> int:
    """In bytes."""
    if device.startswith("cuda"):
        import torch

        return torch.cuda.mem_get_info(device)[0]
    return psutil.virtual_memory().available
