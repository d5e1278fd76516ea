using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>From powers in dBm to the converters' full scale.</summary>
internal static class LinkBudget
{
    private const double ThermalNoiseDbmPerHz = -174;

    // The receiver's gain is set as a lab would: noise well above the converter's, with room for the strongest sums.
    private const double UsualNoiseDbfs = -57;
    private static readonly SimulationSettings Defaults = new();

    /// <summary>The noise in the receiver's full scale, before its gain. It gives way to more power and to a stronger room.</summary>
    public static double NoiseDbfs(BenchSettings bench, double? strongestSnrDb)
    {
        var usualRoomDb = -UsualNoiseDbfs - bench.Radio.BackoffDb;
        var strongerRoomDb = Math.Max(0, strongestSnrDb - usualRoomDb ?? 0);
        var morePowerDb = bench.Simulation.TxPowerDbm - Defaults.TxPowerDbm;
        return UsualNoiseDbfs - Math.Max(0, morePowerDb + strongerRoomDb);
    }

    /// <summary>From a transmitter's full scale to the receiver's, for a path of gain 1.</summary>
    public static double PathScale(BenchSettings bench, double noiseDbfs)
    {
        var noiseDbm = NoiseDbm(bench.Radio, bench.Simulation);
        return Units.AmplitudeFromDb(bench.Simulation.TxPowerDbm + bench.Radio.BackoffDb - noiseDbm + noiseDbfs);
    }

    /// <summary>The SNR on a subcarrier through a path of gain 1, at the default power and noise figure.</summary>
    public static double DefaultSubcarrierSnr(RadioSettings radio) =>
        Units.PowerFromDb(Defaults.TxPowerDbm - NoiseDbm(radio, Defaults)) * radio.FftSize / radio.Subcarriers;

    private static double NoiseDbm(RadioSettings radio, SimulationSettings simulation) =>
        ThermalNoiseDbmPerHz + Units.ToDb(radio.SampleRateHz) + simulation.NoiseFigureDb;
}
