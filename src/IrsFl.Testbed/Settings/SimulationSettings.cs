namespace IrsFl.Testbed.Settings;

internal sealed class SimulationSettings
{
    [Key("Each node's mean transmit power limit.", -100, 60)]
    public double TxPowerDbm { get; set; } = -10;

    [Key("The output power at which the nodes' amplifiers saturate. Default: they are linear.", -100, 100, Example = "0.0")]
    public double? SaturationDbm { get; set; }

    [Key("The receiver's noise figure.", 0, 60)]
    public double NoiseFigureDb { get; set; } = 8;

    [Key("When false the room has no surface at all, and irs.enabled is false unless it is set.")]
    public bool HasSurface { get; set; } = true;

    [Key("An element's width.", 1e-4, 1)]
    public double CellWidthM { get; set; } = 0.020;

    [Key("An element's height.", 1e-4, 1)]
    public double CellHeightM { get; set; } = 0.013;

    [Key("An element reflects less toward grazing angles. When false it is isotropic, as in version 0.1.0.")]
    public bool AngleDependence { get; set; } = true;

    [Key("A channel file, from calibrate or fit, that takes the simulated room's place.", Example = "\"room.json\"")]
    public string? Channels { get; set; }

    [Key("What the elements really reflect, in irs.profile's form. The controller is not told.", Example = "\"board.json\"")]
    public string? TrueProfile { get; set; }

    [Key("Each element's own phase error in each state, rms.", 0, 180)]
    public double ElementSpreadDeg { get; set; }

    [Key("The share of each neighbour's difference in reflection that an element takes on.", 0, 0.5)]
    public double Coupling { get; set; }

    [Key("The time that the board takes for a pattern.", 0, 10)]
    public double SwitchingTimeS { get; set; } = 0.022;

    [Key("The board can scan, as a link board does: it steps through a calibration's patterns on its own clock.")]
    public bool BoardScans { get; set; }

    [Key("How fast the clock of a board that scans runs. A ceramic resonator is within 5000.", -20000, 20000)]
    public double BoardClockPpm { get; set; } = 3000;

    [Key("The nodes' distance from the surface, which lies in the plane x = 0: [least, most].", 0.1, 100)]
    public double[] NodeXM { get; set; } = [2, 5];

    [Key("The nodes' place along the surface: [least, most].", -100, 100)]
    public double[] NodeYM { get; set; } = [0, 3];

    [Key("The receiver's place: [x, y].", -100, 100)]
    public double[] ReceiverAtM { get; set; } = [1.2, -0.9];

    [Key("The receive antenna's gain toward the surface.", -30, 40)]
    public double ReceiverAntennaGainDb { get; set; } = 12;

    [Key("The direct path's loss beyond free space.", 0, 200)]
    public double DirectLossDb { get; set; } = 20;

    [Key("The decay time of the direct path's Rayleigh taps.", 0, 1e-6)]
    public double DelaySpreadS { get; set; } = 50e-9;

    [Key("Each transmitter's paths, from 0 on, are this much stronger.", -100, 100, Example = "[50, 0, 0]")]
    public double[] PathGainsDb { get; set; } = [];

    [Key("A path off a person who walks, against each node's mean channel. Default: none.", -100, 20, Example = "-10.0")]
    public double? WalkerDb { get; set; }

    [Key("That path's Doppler shift.", 0.01, 1000)]
    public double WalkerDopplerHz { get; set; } = 30;

    [Key(
        "Transmitter 0 is the receiver's own radio, and leaks into it this far above its mean channel. Default: it is not.",
        -100,
        100,
        Example = "40.0"
    )]
    public double? SelfLeakageDb { get; set; }

    [Key("Switches jitter, wander, IQ image, DC and the converters on or off together.")]
    public bool Impairments { get; set; } = true;

    [Key("Each radio's phase jitter, rms.", 0, 90)]
    public double PhaseJitterDeg { get; set; } = 1;

    [Key("The jitter's correlation time.", 1e-7, 1e-3)]
    public double JitterTimeS { get; set; } = 1e-4;

    [Key("Each radio's PLL phase noise, rms.", 0, 30)]
    public double PllNoiseDeg { get; set; }

    [Key("The offset from the carrier up to which that noise is flat.", 1e3, 1e7)]
    public double PllBandwidthHz { get; set; } = 100e3;

    [Key("Each radio's phase random walk, in degrees per root second.", 0, 1e4)]
    public double WanderDegPerRootS { get; set; } = 3;

    [Key("Each radio's crystal is off by up to this, in its carrier and its sample rate alike.", 0, 100)]
    public double OscillatorPpm { get; set; }

    [Key("The random walk of each radio's carrier frequency, in hertz per root second.", 0, 1e4)]
    public double DriftHzPerRootS { get; set; }

    [Key("Each radio's crystal steps up or down by this, as a TCXO does.", 0, 1000)]
    public double FrequencyStepPpb { get; set; }

    [Key("It steps once in every period of this length, at a random moment.", 0.1, 1e6)]
    public double FrequencyStepEveryS { get; set; } = 2;

    [Key("Each radio's crystal starts up to this far from where it settles.", 0, 10)]
    public double WarmUpPpm { get; set; }

    [Key("The time constant with which it settles.", 0.1, 1e5)]
    public double WarmUpTimeS { get; set; } = 60;

    [Key("The time constant with which a transmitter's output rises at the start of each transmission.", 0, 0.01)]
    public double TurnOnTimeS { get; set; }

    [Key(
        "Each transmitter's LO leaks this far below its power limit, also while it is idle. Default: only within a burst.",
        -200,
        0,
        Example = "-35.0"
    )]
    public double? IdleLoLeakageDbc { get; set; }

    [Key("When false, no radio has timestamps: unless it streams, a burst leaves 5 to 100 ms after it is written.")]
    public bool Timestamps { get; set; } = true;

    [Key(
        "A continuous stream slips once in every period of this length, at a random moment. Default: never.",
        0.01,
        1e9,
        Example = "5.0"
    )]
    public double? SlipEveryS { get; set; }

    [Key("Each slip is from 1 to so many samples.", 1, 1e6)]
    public int LongestSlipSamples { get; set; } = 5000;

    [Key("The chance that someone else's wideband packet lands anywhere in a burst.", 0, 1)]
    public double InterfererChance { get; set; }

    [Key("The length of such a packet.", 1e-7, 0.1)]
    public double InterfererTimeS { get; set; } = 200e-6;

    [Key("Its power, against the nodes' sum as it is received.", -60, 60)]
    public double InterfererDb { get; set; } = 10;

    [Key("Each radio's IQ image.", -200, -6)]
    public double IqImageDb { get; set; } = -45;

    [Key("Each radio's DC offset against its signal.", -200, 0)]
    public double DcOffsetDbc { get; set; } = -40;

    [Key("The converters' resolution; they clip at full scale.", 4, 24)]
    public int ConverterBits { get; set; } = 12;

    [Key("The time in which the direct paths' correlation falls to 1/e. Default: they stand still.", 1e-3, 1e9, Example = "60.0")]
    public double? AgeingTimeS { get; set; }

    [Key("Elements, counted from 0, that stay in state 0.", 0, BenchSettings.MaxElements - 1, Example = "[3, 77]")]
    public int[] DeadElements { get; set; } = [];

    [Key("Each transmitter's carrier offset, from 0 on. Its sample rate stays.", -1e6, 1e6, Example = "[0, 0, 200]")]
    public double[] CarrierOffsetsHz { get; set; } = [];

    [Key("Each transmitter's sample-clock offset, from 0 on. Its carrier stays.", -1000, 1000, Example = "[0, 0, 2]")]
    public double[] ClockOffsetsPpm { get; set; } = [];

    [Key("A transmitter that sends late_samples late without saying so.", 0, BenchSettings.MaxNodes - 1, Example = "3")]
    public int? LateNode { get; set; }

    [Key("See late_node.", -1e6, 1e6)]
    public int LateSamples { get; set; } = 40;

    [Key("A transmitter that sends nothing without saying so.", 0, BenchSettings.MaxNodes - 1, Example = "3")]
    public int? SilentNode { get; set; }

    [Key("A transmitter that is carried to another place.", 0, BenchSettings.MaxNodes - 1, Example = "3")]
    public int? MovedNode { get; set; }

    [Key("Receive channels whose antennas hear only noise.", 0, 63, Example = "[1]")]
    public int[] DeadAntennas { get; set; } = [];

    [Key(
        "The round from which offsets, dead antennas and late, silent and moved nodes apply. Round 1 includes the calibration.",
        1,
        1e6
    )]
    public int FaultRound { get; set; } = 1;

    [Key("Transmit power over noise power, before path loss.", -50, 200, On = AppliesTo.Paper)]
    public double SnrDb { get; set; } = 60;

    [Key("Rounds between new channel draws (O).", 1, 1e6, On = AppliesTo.Paper)]
    public int CoherenceRounds { get; set; } = 1;

    [Key("The path loss at one metre (C0).", -100, 100, On = AppliesTo.Paper)]
    public double ReferenceLossDb { get; set; } = 30;

    [Key("Path loss exponents: [node to server, node to IRS, IRS to server].", 0, 10, On = AppliesTo.Paper)]
    public double[] PathExponents { get; set; } = [3.6, 2.8, 2.2];

    [Key("Rician factors of the same three links, as ratios: 0 is Rayleigh.", 0, 1e6, On = AppliesTo.Paper)]
    public double[] RicianFactors { get; set; } = [0, 0, 1.9953];

    [Key("More loss on the direct path.", 0, 200, On = AppliesTo.Paper)]
    public double BlockageDb { get; set; }

    [Key("The receiver keeps the real part, and so half the noise.", On = AppliesTo.Paper)]
    public bool KeepRealPart { get; set; } = true;
}
