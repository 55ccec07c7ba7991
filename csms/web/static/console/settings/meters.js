export const metersTab = () => [];
