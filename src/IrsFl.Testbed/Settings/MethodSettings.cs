namespace IrsFl.Testbed.Settings;

internal enum Scheme
{
    All,
    Nodes,
    Weights,
    Auto,
    Ideal,
    Truncated,
    PowerControl,
    OneBit,
    FskVote,
}

internal enum Access
{
    Together,
    Turns,
    Best,
    Fastest,
}

internal enum PhaseMethod
{
    Direct,
    Dc,
    Sdr,
    Random,
}

internal enum CalibrationMethod
{
    Auto,
    Coherent,
    Blind,
    Scan,
}

internal enum Sharding
{
    Sorted,
    Iid,
    Dirichlet,
}

internal sealed class CalibrationSettings
{
    [Key(
        "scan needs a board that steps by itself, coherent needs steady phases, blind takes longest. auto takes the first that will do."
    )]
    public CalibrationMethod Method { get; set; }

    [Key("The fewest pilot symbols in a sounding; raised to 8 for each cover code, and as weak links require.", 8, 4096)]
    public int PilotSymbols { get; set; } = 64;

    [Key("Take each node's phase drift out of the sweep.")]
    public bool DriftCorrection { get; set; } = true;

    [Key(
        "Patterns between visits to the reference pattern. Default: by the phase wander that is measured.",
        1,
        4096,
        Example = "4"
    )]
    public int? ReferenceEvery { get; set; }

    [Key("Rows of elements that switch as one, which shortens the sweep.", 1, BenchSettings.MaxElements)]
    public int GroupRows { get; set; } = 1;

    [Key("Columns of elements that switch as one.", 1, BenchSettings.MaxElements)]
    public int GroupColumns { get; set; } = 1;

    [Key("Patterns, outside the fit, on which the calibration checks itself.", 2, 4096)]
    public int CheckPatterns { get; set; } = 16;

    [Key(
        "Measure the room again, whatever it costs, when a node's measured magnitudes differ from the model's by more than this.",
        -40,
        100
    )]
    public double ChangeThresholdDb { get; set; } = -12;
}

internal sealed class AggregationSettings
{
    [Key("Who is heard with what weight; ideal skips the air, and the last four are the field's baselines.", On = AppliesTo.Both)]
    public Scheme Scheme { get; set; } = Scheme.All;

    [Key(
        "The weights' sum under nodes (K0) and weights (Q0). Default: 80 % of the nodes.",
        1e-6,
        BenchSettings.MaxNodes,
        On = AppliesTo.Both,
        Schemes = [Scheme.Nodes, Scheme.Weights],
        Example = "6"
    )]
    public double? Total { get; set; }

    [Key(
        "Under truncated and one_bit: a node is silent on a subcarrier whose gain is this far below its mean.",
        -100,
        0,
        On = AppliesTo.Both,
        Schemes = [Scheme.Truncated, Scheme.OneBit]
    )]
    public double CutoffDb { get; set; } = -10;

    [Key("How the IRS setting is found: our planner, the paper's two methods, or at random.", On = AppliesTo.Both)]
    public PhaseMethod Method { get; set; }

    [Key("The planner's starts. Default: by the problem's size.", 1, 1e5, On = AppliesTo.Both, Example = "8")]
    public int? Starts { get; set; }

    [Key("Under auto: let nodes that fell behind catch up in later rounds.", On = AppliesTo.Both, Schemes = [Scheme.Auto])]
    public bool CatchUp { get; set; } = true;

    [Key(
        "Under auto: put groups of parameters on the subcarriers where their senders are strong.",
        On = AppliesTo.Both,
        Schemes = [Scheme.Auto]
    )]
    public bool AssignSubcarriers { get; set; } = true;

    [Key(
        "Under auto: nodes take off, and tell the server, each group's mean and not only the gradient's.",
        On = AppliesTo.Both,
        Schemes = [Scheme.Auto]
    )]
    public bool GroupMeans { get; set; } = true;

    [Key(
        "Block j of the gradient (class j) rides on subcarrier j. When false, entries are dealt out in turn.",
        On = AppliesTo.Paper
    )]
    public bool BlockPerSubcarrier { get; set; } = true;

    [Key(
        "Whether nodes send at once (AirComp) or one by one. best takes what reaches the target in less air time, fastest in less clock time."
    )]
    public Access Access { get; set; }

    [Key("Nodes send their residual again until the NMSE is down to this, or misalignment is no longer what sets it.", -60, 60)]
    public double TargetNmseDb { get; set; } = -20;

    [Key(
        "The most passes for a group. Set to 1, a burst is taken as it arrives, or fails by tolerance_deg. "
            + "Default: 16, but a baseline is sent once.",
        1,
        1000,
        Example = "16"
    )]
    public int? MaxPasses { get; set; }

    [Key("The server adds noise to the data cells, this far above the measured floor. Default: none.", -100, 150, Example = "60.0")]
    public double? AddedNoiseDb { get; set; }

    [Key("Tries for a burst before its round fails; 8 times as many against an interferer.", 1, 100)]
    public int Attempts { get; set; } = 5;

    [Key(
        "With max_passes = 1: a burst fails when a node's pilots are further off than this phase, beyond what noise explains.",
        1,
        60
    )]
    public double ToleranceDeg { get; set; } = 10;

    [Key("With max_passes = 1: sound again before the measured phase wander, rms, has grown to this.", 0.01, 60)]
    public double DriftBudgetDeg { get; set; } = 0.7;

    [Key("The most data symbols in a burst.", 1, 16384)]
    public int MaxBurstSymbols { get; set; } = 1024;

    /// <summary>The noise in a data cell, with what the server adds, over the receiver's own.</summary>
    internal double NoiseFactor => 1 + (AddedNoiseDb is { } addedDb ? Units.PowerFromDb(addedDb) : 0);
}

internal sealed class TrainingSettings
{
    [Key("Rounds of aggregation, each followed by a step of the shared model.", 1, 1e6, On = AppliesTo.Both)]
    public int Rounds { get; set; } = 100;

    [Key("The step size.", 1e-12, 1e3, On = AppliesTo.Both)]
    public double LearningRate { get; set; } = 0.01;

    [Key("FedAvg: a node's own steps between two rounds. It sends the sum of their gradients.", 1, 1e5, On = AppliesTo.Both)]
    public int LocalSteps { get; set; } = 1;

    [Key("The images in a node's step, drawn at random. Default: its whole shard.", 1, 1e9, On = AppliesTo.Both, Example = "32")]
    public int? BatchSize { get; set; }

    [Key("The share of the nodes that is drawn for each round; at least one is.", 1e-6, 1, On = AppliesTo.Both)]
    public double Participation { get; set; } = 1;

    [Key("Train an error-free twin of the model beside it, for comparison. Sweeps never do.", On = AppliesTo.Both)]
    public bool Twin { get; set; } = true;

    [Key("How the training set is dealt out; sorted means by label.", On = AppliesTo.Both)]
    public Sharding Shards { get; set; }

    [Key("The concentration of dirichlet shards; smaller is more uneven.", 1e-3, 1e6, On = AppliesTo.Both)]
    public double DirichletAlpha { get; set; } = 0.5;

    [Key("Train on the first so many images only. Default: all.", 1, 1e9, On = AppliesTo.Both, Example = "6000")]
    public int? Images { get; set; }

    [Key("The value of a white pixel.", 1e-6, 255, On = AppliesTo.Both)]
    public double PixelScale { get; set; } = 1;

    [Key("The standard deviation of the first weights.", 0, 100, On = AppliesTo.Both)]
    public double InitialWeightStd { get; set; }
}

internal sealed class BoundSettings
{
    [Key(
        "The loss's strong convexity, or 0. Give all five to have the convergence bounds reported.",
        0,
        On = AppliesTo.Both,
        Example = "0.1"
    )]
    public double? Mu { get; set; }

    [Key(
        "The gradient's Lipschitz constant. The bounds assume a learning rate of 1 / rho.",
        1e-12,
        On = AppliesTo.Both,
        Example = "100.0"
    )]
    public double? Rho { get; set; }

    [Key("A sample's squared gradient is at most gamma1 + gamma2 times the global one.", 0, On = AppliesTo.Both, Example = "450.0")]
    public double? Gamma1 { get; set; }

    [Key("See gamma1.", 1, On = AppliesTo.Both, Example = "1.0")]
    public double? Gamma2 { get; set; }

    [Key("The first model's loss less the least loss.", 0, On = AppliesTo.Both, Example = "2.3")]
    public double? InitialGap { get; set; }
}
