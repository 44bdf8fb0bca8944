"""The STM32F429's registers and fields that are modelled. A test checks them against ST's SVD file."""

from fxhekm_hil.ports.emulators.bus import Peripheral

ADC_IRQ, TIM2_IRQ = 18, 28
USART3_DR = 0x40004804  # only the DMA may use it


def _port(base: int, letter: str, modes: int, pulls: int) -> Peripheral:
    def each(name: str, width: int, pins: range = range(16), shift: int = 0) -> str:
        return " ".join(f"{name}{pin}:{(pin - pins.start) * width + shift}/{width}" for pin in pins)

    registers = {
        "MODER": (0x00, modes, each("MODER", 2)),
        "PUPDR": (0x0C, pulls, each("PUPDR", 2)),
        "BSRR": (0x18, 0, f"{each('BS', 1)} {each('BR', 1, shift=16)}"),
        "AFRH": (0x24, 0, each("AFRH", 4, range(8, 16))),
    }
    return Peripheral(base, f"RCC_AHB1ENR.GPIO{letter}EN", registers)


def _stream(number: int) -> dict[str, tuple[int, int, str]]:
    offset = 0x10 + 0x18 * number
    return {
        f"S{number}CR": (offset, 0, "EN:0 DIR:6/2 CIRC:8 MINC:10 CHSEL:25/3"),
        f"S{number}NDTR": (offset + 4, 0, "NDT:0/16"),
        f"S{number}PAR": (offset + 8, 0, "PA:0/32"),
        f"S{number}M0AR": (offset + 12, 0, "M0A:0/32"),
    }


_RCC = {
    "CR": (0x00, 0x83, "HSEON:16 HSERDY:17 HSEBYP:18 CSSON:19 PLLON:24 PLLRDY:25"),
    "PLLCFGR": (0x04, 0x24003010, "PLLM:0/6 PLLN:6/9 PLLP:16/2 PLLSRC:22 PLLQ:24/4"),
    "CFGR": (0x08, 0, "SW:0/2 SWS:2/2 PPRE1:10/3 PPRE2:13/3"),
    "CIR": (0x0C, 0, "CSSC:23"),
    "AHB1ENR": (0x30, 0x00100000, "GPIOAEN:0 GPIOBEN:1 GPIOCEN:2 GPIODEN:3 DMA1EN:21"),
    "APB1ENR": (0x40, 0, "TIM2EN:0 USART3EN:18 PWREN:28 DACEN:29"),
    "APB2ENR": (0x44, 0, "ADC1EN:8 ADC2EN:9 ADC3EN:10 SYSCFGEN:14"),
    "CSR": (0x74, 0x0E000000, "RMVF:24 BORRSTF:25 PADRSTF:26 PORRSTF:27 WDGRSTF:29"),
}
_PWR = {"CR": (0, 0xC000, "VOS:14/2 ODEN:16 ODSWEN:17"), "CSR": (4, 0, "ODRDY:16 ODSWRDY:17")}
_FLASH = {
    "ACR": (0x00, 0, "LATENCY:0/3 PRFTEN:8 ICEN:9 DCEN:10 DCRST:12"),
    "KEYR": (0x04, 0, "KEY:0/32"),
    "SR": (0x0C, 0, "OPERR:1 WRPERR:4 PGAERR:5 PGPERR:6 PGSERR:7 BSY:16"),
    "CR": (0x10, 0x80000000, "PG:0 SER:1 SNB:3/5 PSIZE:8/2 STRT:16 LOCK:31"),
    "OPTCR": (0x14, 0x0FFFAAED, ""),
}
_USART = {
    "BRR": (0x08, 0, "DIV_Fraction:0/4 DIV_Mantissa:4/12"),
    "CR1": (0x0C, 0, "RE:2 TE:3 UE:13"),
    "CR3": (0x14, 0, "DMAR:6 DMAT:7"),
}
_DMA = {"LIFCR": (0x08, 0, "CFEIF3:22 CDMEIF3:24 CTEIF3:25 CHTIF3:26 CTCIF3:27"), **_stream(1), **_stream(3)}
_TIMER = {
    "CR1": (0x00, 0, "CEN:0"),
    "CR2": (0x04, 0, "MMS:4/3"),
    "DIER": (0x0C, 0, "UIE:0"),
    "SR": (0x10, 0, "UIF:0"),
    "CNT": (0x24, 0, "CNT_L:0/16 CNT_H:16/16"),
    "ARR": (0x2C, 0, "ARR_L:0/16 ARR_H:16/16"),
}
_ADC = {
    "SR": (0x00, 0, "EOC:1"),
    "CR1": (0x04, 0, "EOCIE:5"),
    "CR2": (0x08, 0, "ADON:0 ALIGN:11 EXTSEL:24/4 EXTEN:28/2"),
    "SMPR1": (0x0C, 0, "SMPx_x:0/32"),
    "SMPR2": (0x10, 0, "SMPx_x:0/32"),
    "SQR3": (0x34, 0, "SQ1:0/5"),
    "DR": (0x4C, 0, "DATA:0/16"),
}
_DAC = {"CR": (0, 0, "EN1:0 EN2:16"), "DHR12L1": (0x0C, 0, "DACC1DHR:4/12"), "DHR12L2": (0x18, 0, "DACC2DHR:4/12")}
_IWDG = {"KR": (0, 0, "KEY:0/16"), "PR": (4, 0, "PR:0/3"), "RLR": (8, 0xFFF, "RL:0/12"), "SR": (12, 0, "PVU:0 RVU:1")}

PERIPHERALS = {
    "RCC": Peripheral(0x40023800, None, _RCC),
    "PWR": Peripheral(0x40007000, "RCC_APB1ENR.PWREN", _PWR),
    "FLASH": Peripheral(0x40023C00, None, _FLASH),
    "SYSCFG": Peripheral(0x40013800, "RCC_APB2ENR.SYSCFGEN", {"MEMRM": (0, 0, "MEM_MODE:0/3")}),
    "GPIOA": _port(0x40020000, "A", 0xA8000000, 0x64000000),
    "GPIOB": _port(0x40020400, "B", 0x00000280, 0x00000100),
    "GPIOC": _port(0x40020800, "C", 0, 0),
    "GPIOD": _port(0x40020C00, "D", 0, 0),
    "USART3": Peripheral(0x40004800, "RCC_APB1ENR.USART3EN", _USART),
    "DMA1": Peripheral(0x40026000, "RCC_AHB1ENR.DMA1EN", _DMA),
    "TIM2": Peripheral(0x40000000, "RCC_APB1ENR.TIM2EN", _TIMER),
    "ADC1": Peripheral(0x40012000, "RCC_APB2ENR.ADC1EN", _ADC),
    "ADC2": Peripheral(0x40012100, "RCC_APB2ENR.ADC2EN", _ADC),
    "ADC3": Peripheral(0x40012200, "RCC_APB2ENR.ADC3EN", _ADC),
    "C_ADC": Peripheral(0x40012300, "RCC_APB2ENR.ADC1EN", {"CCR": (4, 0, "ADCPRE:16/2")}),
    "DAC": Peripheral(0x40007400, "RCC_APB1ENR.DACEN", _DAC),
    "IWDG": Peripheral(0x40003000, None, _IWDG),
}
