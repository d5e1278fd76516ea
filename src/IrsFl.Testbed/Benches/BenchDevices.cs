using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Experiments;

/// <summary>A bench's devices. Simulated ones share one air. Disposing closes whatever was opened, transmitters first.</summary>
public sealed class BenchDevices : IDisposable
{
    private readonly Bench _bench;
    private IRadioBank? _radios;
    private IIrsBoard? _board;

    internal BenchDevices(Bench bench, Observer observer) => (_bench, Observer) = (bench, observer);

    internal Observer Observer { get; }

    /// <summary>Null on a real bench, and before a device is opened.</summary>
    internal SimulatedBench? Simulator { get; private set; }

    /// <summary>Opens the radios, once.</summary>
    /// <exception cref="DeviceFaultException">A radio cannot be opened.</exception>
    /// <exception cref="InvalidInputException">The bench has no radios, or does not allow real ones to transmit.</exception>
    public IRadioBank OpenRadios(CancellationToken cancellation = default) =>
        _bench.MayTransmit || _bench.Use == BenchUse.Server
            ? OpenRadiosToInspect(cancellation)
            : throw new InvalidInputException(
                $"{_bench.Name}: real radios transmit only if radio.allow_transmit is true and radio.max_gain_db is set."
            );

    /// <summary>Opens the board, once; several are tiled into one.</summary>
    /// <exception cref="DeviceFaultException">A board cannot be opened.</exception>
    public IIrsBoard OpenBoard(CancellationToken cancellation = default)
    {
        var irs = _bench.Settings.Irs;
        return _board ??=
            irs.Driver == IrsDriver.Simulated
                ? Simulate().Board
                : TiledBoard.Open(
                    irs.Driver,
                    irs.Ports,
                    irs.TilesAcross,
                    new SerialOptions(irs.Baud, irs.ReadBackSweeps, irs.SettlingS, Observer.Log),
                    cancellation
                );
    }

    /// <inheritdoc/>
    public void Dispose()
    {
        _radios?.Dispose();
        _board?.Dispose();
        (_radios, _board) = (null, null);
    }

    /// <summary>Opens the radios even without the permission to transmit, which each transmitter then enforces.</summary>
    internal IRadioBank OpenRadiosToInspect(CancellationToken cancellation) =>
        _radios ??= _bench.IsSimulated ? Simulate() : new SoapyRadioBank(_bench.Settings, cancellation);

    internal void BeginRound(int round) => Simulator?.BeginRound(round);

    private SimulatedBench Simulate() =>
        Simulator ??=
            _bench.Settings.Base != BenchBase.Paper
                ? new SimulatedBench(_bench.Settings, BenchAir.Create(_bench))
                : throw new InvalidInputException(
                    $"{_bench.Name}: the paper bench knows its channels and has no devices; use lab or a bench file based on it."
                );
}
