using System.Globalization;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy.Continuous;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// One opened radio. Every call into its driver runs on a <see cref="DriverThread"/>, so that none can hang the caller.
/// Setters that a driver lacks do nothing and say nothing, so everything is read back.
/// </summary>
internal sealed unsafe class SoapyDevice : IDisposable
{
    // Opening may load an FPGA image.
    private const double OpeningTimeouts = 12;
    private static readonly string[] SerialKeys = ["serial", "mboard_serial", "boardSerialNumber"];
    private readonly CancellationTokenSource _givenUp = new();
    private readonly DriverThread _control;

    public SoapyDevice(string arguments, double callTimeoutS, CancellationToken cancellation)
    {
        Arguments = arguments;
        Name = arguments;
        Clock = new DeviceClock(this);
        CallTimeoutS = callTimeoutS;
        EnsureLoaded();
        EmulatorModule.LoadModulesFor(DriverTraits.Argument(arguments, "driver"));
        _control = CreateThread();
        try
        {
            Handle = Open(cancellation);
            (Description, Driver) = Call(Identify);
            Name = $"{Description.Model} {Description.Serial}".Trim();
            Traits = DriverTraits.Of(Driver, Description.Model);
            TimestampEvery = PlutoTimestamps.SamplesPerStamp(this);
            Traits = TimestampEvery is { } samples ? PlutoTimestamps.Adapt(Traits, samples) : Traits;
            IsTimed = !Traits.IgnoresTimestamps && HasTime("");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public nint Handle { get; }

    public string Arguments { get; }

    /// <summary>What errors call it.</summary>
    public string Name { get; }

    public double CallTimeoutS { get; }

    public RadioDescription Description { get; }

    /// <summary>The driver whose behaviour it has, also behind SoapyRemote or the emulator.</summary>
    public string Driver { get; }

    public DriverTraits Traits { get; }

    /// <summary>On a Pluto with the timestamping firmware, the samples in a buffer.</summary>
    public int? TimestampEvery { get; }

    /// <summary>The receive stream that tells the time, on a timed radio that cannot be asked for it.</summary>
    public IRadio? ClockStream { get; set; }

    public DeviceClock Clock { get; }

    /// <summary>Whether it sends and receives at timestamps.</summary>
    public bool IsTimed { get; }

    /// <summary>Whether it follows an outside reference, and can tell if it is locked to it.</summary>
    public bool ReportsLock { get; set; }

    public bool IsFullDuplex => Call(() => Checked(SoapySDRDevice_getFullDuplex(Handle, SoapyCodes.Transmit, 0)) != 0);

    public bool IsRemote => DriverTraits.Argument(Arguments, "driver") == "remote";

    /// <summary>A device argument as the radio's own driver sees it, also behind SoapyRemote.</summary>
    public static string? Argument(string arguments, string key) =>
        DriverTraits.Argument(arguments, $"remote:{key}") ?? DriverTraits.Argument(arguments, key);

    public DriverThread CreateThread() =>
        new(_givenUp, () => Fault(
            DeviceFault.Unavailable,
            "a call into its driver hangs. Plug the radio in again; if the driver is only slow, raise radio.call_timeout_s"
        ));

    /// <summary>Does work that calls the driver, in bounded time.</summary>
    public T Call<T>(Func<T> work) =>
        DriverThread.IsCurrent ? work() : _control.Start(work, CallTimeoutS).GetAwaiter().GetResult();

    public void Call(Action work) =>
        Call(() =>
        {
            work();
            return true;
        });

    public int ChannelCount(int direction) => Call(() => (int)Checked(SoapySDRDevice_getNumChannels(Handle, direction)));

    /// <summary>A driver that throws here answers "true", so the status decides.</summary>
    public bool HasTime(string what) =>
        Call(() => SoapySDRDevice_hasHardwareTime(Handle, what) != 0 && SoapySDRDevice_lastStatus() == 0);

    public long ReadTimeNs(string what) => Call(() => Checked(SoapySDRDevice_getHardwareTime(Handle, what)));

    public bool? ReadLock() =>
        ReportsLock ? Call(() => TakeString(Checked(SoapySDRDevice_readSensor(Handle, "ref_locked"))) == "true") : null;

    /// <summary>Writes the driver's own settings, given as "key=value,key=value".</summary>
    public void WriteSettings(string settings, string benchKey)
    {
        foreach (var (key, value) in DriverTraits.Pairs(settings))
        {
            Call(() => WriteSetting(key, value, benchKey));
        }
    }

    /// <summary>Passes on the result of the call just made on this thread, unless the driver threw in it.</summary>
    public T Checked<T>(T result, DeviceFault fault = DeviceFault.NoAnswer)
    {
        DriverThread.ReportProgress();
        return SoapySDRDevice_lastStatus() == 0 ? result : throw Fault(fault, LastError());
    }

    public DeviceFaultException Fault(DeviceFault fault, string cause)
    {
        // A wrong idea of its time may be the cause.
        Clock.Forget();
        return new(fault, $"{Name}: {cause.TrimEnd('.')}.");
    }

    public DeviceFaultException Mismatch(string setting, string wanted, string found) =>
        Fault(
            DeviceFault.Unsupported,
            $"{setting} was set to '{wanted}' and reads back as '{found}'. See what it offers with 'SoapySDRUtil --probe'"
        );

    public void Dispose()
    {
        // A radio that was given up refuses this call too, and so is never freed under a call that may still return.
        if (Handle != 0)
        {
            Task.WaitAny(_control.Start(() => SoapySDRDevice_unmake(Handle), CallTimeoutS));
        }

        _control.Dispose();
    }

    // The library owns this string.
    private static string LastError() => Marshal.PtrToStringUTF8(SoapySDRDevice_lastError()) ?? "";

    private static bool MeanTheSame(string first, string second)
    {
        static double? Number(string text) =>
            text.ToLowerInvariant() switch
            {
                "true" => 1,
                "false" => 0,
                _ => double.TryParse(text, CultureInfo.InvariantCulture, out var number) ? number : null,
            };
        return first.Equals(second, StringComparison.OrdinalIgnoreCase) || (Number(first) is { } value && value == Number(second));
    }

    // Opening cannot be interrupted. If nobody waits for it any more, the driver's thread frees the radio that it gets.
    private nint Open(CancellationToken cancellation)
    {
        var handOver = new TaskCompletionSource<nint>();
        var opening = _control.Start(
            () =>
            {
                var handle = Make();
                return handOver.TrySetResult(handle) ? 0 : SoapySDRDevice_unmake(handle);
            },
            OpeningTimeouts * CallTimeoutS
        );
        try
        {
            Task.WaitAny([opening], cancellation);
            opening.GetAwaiter().GetResult();
        }
        catch
        {
            if (handOver.TrySetCanceled(CancellationToken.None))
            {
                throw;
            }
        }

        return handOver.Task.Result;
    }

    private nint Make()
    {
        // SoapyRemote's default, UDP, may drop part of a burst.
        var needsTcp = IsRemote && DriverTraits.Argument(Arguments, "remote:prot") is null;
        var handle = SoapySDRDevice_makeStrArgs(needsTcp ? Arguments + ",remote:prot=tcp" : Arguments);
        return handle != 0
            ? handle
            : throw Fault(DeviceFault.Unavailable, $"cannot be opened ({LastError()}). List the radios with 'SoapySDRUtil --find'");
    }

    private (RadioDescription, string Driver) Identify()
    {
        var info = TakePairs(Checked(SoapySDRDevice_getHardwareInfo(Handle)));
        var driver = DriverTraits.DriverIn(Arguments);
        if (driver == "")
        {
            // Opened by its serial number alone. UHD's key is a family, such as "b200", so its board's name tells instead.
            driver = info.ContainsKey("mboard_id") ? "uhd" : TraitsNameOf(TakeString(Checked(SoapySDRDevice_getDriverKey(Handle))));
        }

        var model = TakeString(Checked(SoapySDRDevice_getHardwareKey(Handle)));
        var serial = SerialKeys.Select(info.GetValueOrDefault).FirstOrDefault(found => found is not null);
        return (
            new RadioDescription(driver, model, serial ?? DriverTraits.Argument(Arguments, "serial") ?? ""),
            info.GetValueOrDefault("imitates", driver).ToLowerInvariant()
        );

        string TraitsNameOf(string driverKey) => info.ContainsKey("boardSerialNumber") ? "lime" : driverKey.ToLowerInvariant();
    }

    private void WriteSetting(string key, string value, string benchKey)
    {
        Checked(SoapySDRDevice_writeSetting(Handle, key, value), DeviceFault.Unsupported);
        var found = TakeString(SoapySDRDevice_readSetting(Handle, key));
        if (found != "" && !MeanTheSame(found, value))
        {
            throw Mismatch($"{key} of {benchKey}", value, found);
        }

        // Some settings can only be written; those the driver must at least list.
        var listed = TakeKeys(Checked(SoapySDRDevice_getSettingInfo(Handle, out var count)), count);
        if (found == "" && !listed.Contains(key))
        {
            var offered = listed is [] ? "none" : string.Join(", ", listed);
            throw Fault(DeviceFault.Unsupported, $"{benchKey} names '{key}', which its driver does not know; it has {offered}");
        }
    }
}
